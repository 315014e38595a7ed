import type { SignatureV4 } from '@smithy/signature-v4';
import { Pool } from 'undici';
import { type S3Access, signerFor } from '../../test/harness/s3-client.js';

export const BUCKET = 'bench';
/** Longer than the other sides' turns, so that no turn begins with a new connection. */
const KEEP_ALIVE_MS = 120_000;

/** A client of one S3 bucket. Amazon's SDK would take more of the processor than the servers that are compared. */
export class LeanClient {
  private readonly pool: Pool;
  private readonly signer: SignatureV4;

  constructor(private readonly access: S3Access) {
    this.pool = new Pool(access.endpoint, { keepAliveTimeout: KEEP_ALIVE_MS });
    this.signer = signerFor(access);
  }

  /** Resolves to the pieces of the reply's body. Payloads are unsigned, as clients send them over TLS. */
  async send(method: 'PUT' | 'GET', key: string, body: Buffer | null = null): Promise<Buffer[]> {
    const [{ host, hostname }, path] = [new URL(this.access.endpoint), `/${BUCKET}${key}`];
    const unsigned = { host, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    const { headers } = await this.signer.sign({
      method,
      protocol: 'http:',
      hostname,
      path,
      headers: unsigned,
    });
    const reply = await this.pool.request({ method, path, headers, body });
    const pieces: Buffer[] = await reply.body.toArray();
    if (reply.statusCode !== 200)
      throw new Error(`${method} ${path} got ${reply.statusCode}: ${Buffer.concat(pieces)}`);
    return pieces;
  }

  close(): Promise<void> {
    return this.pool.close();
  }
}
