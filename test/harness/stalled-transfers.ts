// Many transfers of one S3 key, each of which makes the gateway hold all that it can and then stands still.
import { createHmac } from 'node:crypto';
import { type ClientRequest, request } from 'node:http';
import { join } from 'node:path';
import { deriveKeyPair, MIB } from '@rdcds/protocol';
import { rdcds } from '../operations/wire.js';
import { readJson, type TestCluster } from './cluster.js';
import { type S3Access, signerFor } from './s3-client.js';

/** More than the SDK works on at once. */
const SENT = Buffer.alloc(12 * MIB, 'x');
const DECLARED_BYTES = 64 * MIB;

export type StallKind = 'uploads' | 'downloads' | 'forms';

/** Grants a credential that may write, and returns its way into a gateway that has an admin's config. */
export async function grantAccess(
  cluster: TestCluster,
  { endpoint }: S3Access,
  name: string,
): Promise<S3Access> {
  const path = join(cluster.root, `${name}.json`);
  await rdcds('grant', name, '--role', 'write', '--out', path, '--dir', cluster.dir);
  return { endpoint, ...deriveKeyPair(readJson(path)) };
}

export class StalledTransfers {
  /** The status of each answer that has begun. */
  readonly statuses: number[] = [];
  private readonly requests: ClientRequest[] = [];

  /** Downloads are of `key`, and uploads go beside it. */
  async add(access: S3Access, kind: StallKind, count: number, bucket: string, key: string): Promise<void> {
    const { host, hostname, port } = new URL(access.endpoint);
    const method = { uploads: 'PUT', downloads: 'GET', forms: 'POST' }[kind];
    const path = `/${bucket}/${{ uploads: `${key}.new`, downloads: key, forms: '' }[kind]}`;
    const length = { 'content-length': String(kind === 'downloads' ? 0 : DECLARED_BYTES) };
    const unsigned = { host, 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...length };
    const { headers } =
      kind === 'forms'
        ? { headers: { 'content-type': 'multipart/form-data; boundary=b', ...length } }
        : await signerFor(access).sign({ method, protocol: 'http:', hostname, path, headers: unsigned });
    for (let index = 0; index < count; index++) {
      const started = request({ hostname, port, method, path, headers, agent: false })
        .setHeader('connection', 'keep-alive')
        .on('error', () => undefined)
        .on('response', (response) =>
          this.statuses.push(response.on('error', () => undefined).statusCode ?? 0),
        );
      if (kind === 'forms') started.write(formHead(access, bucket, `${key}.new`));
      if (kind === 'downloads') started.end();
      else started.write(SENT);
      this.requests.push(started);
    }
  }

  close(): void {
    for (const started of this.requests.splice(0)) started.destroy();
  }
}

/** All of a form that comes before its file's bytes. */
function formHead({ accessKeyId, secretAccessKey }: S3Access, bucket: string, key: string): string {
  const policy = btoa(
    JSON.stringify({ expiration: '2999-01-01T00:00:00Z', conditions: [{ bucket }, { key }] }),
  );
  const signature = createHmac('sha1', secretAccessKey).update(policy).digest('base64');
  return Object.entries({ key, AWSAccessKeyId: accessKeyId, policy, signature, file: '' })
    .map(([name, value]) => `--b\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}`)
    .join('\r\n');
}
