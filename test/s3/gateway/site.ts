// A gateway in this process, in front of real nodes, with two ways to call it: AWS's SDK, and requests written
// by hand and signed by AWS's signer.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type ClientRequest, type IncomingMessage, request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { type GatewayOptions, type KeyPair, startGateway } from '@rdcds/s3';
import type { SignatureV4 } from '@smithy/signature-v4';
import { expect, onTestFinished } from 'vitest';
import { type ClusterOptions, readJson, type TestCluster } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { testWithCluster } from '../../harness/fixtures.js';
import { signerFor } from '../../harness/s3-client.js';
import { rdcds } from '../../operations/wire.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** Its slack lets it store compact objects, and write around a node that a busy machine holds up. */
export const SMALL_CLUSTER: ClusterOptions = {
  flags: '--nodes 3 --read-threshold 2 --storage-factor 1 --constrained 0 --min-secrecy 0'.split(' '),
};
export const MIB = 1024 * 1024;
export const digest = (algorithm: string, data: Uint8Array | string, encoding: 'hex' | 'base64' = 'hex') =>
  createHash(algorithm).update(data).digest(encoding);

export interface Sending {
  headers?: Record<string, string>;
  body?: Uint8Array | string;
  /** Added after signing. */
  unsigned?: Record<string, string>;
  signingDate?: Date;
}

export class Site {
  readonly lines: string[];
  readonly url: string;
  readonly keys: KeyPair;
  readonly s3: S3;
  readonly signer: SignatureV4;

  /** It is closed when the test ends. */
  static async open(cluster: TestCluster, options: GatewayOptions = {}): Promise<Site> {
    const lines: string[] = [];
    const log = { write: (line: string) => lines.push(line) };
    const gateway = await startGateway({ configs: [cluster.clientConfig], port: 0, log, ...options });
    onTestFinished(() => gateway.close());
    return new Site(gateway, lines);
  }

  /** A gateway whose keys are those of a new credential with the role `write`. */
  static async openAsWriter(cluster: TestCluster): Promise<Site> {
    const name = `writer-${randomUUID().slice(0, 8)}`;
    await rdcds('grant', name, '--role', 'write', '--dir', cluster.dir);
    const config = join(cluster.dir, 'clients', `${name}.json`);
    const store = await cluster.connect(readJson(config));
    await eventually(async () => expect((await store.status()).nodes.filter(({ up }) => !up)).toEqual([]));
    return Site.open(cluster, { configs: [config] });
  }

  private constructor(
    readonly gateway: Awaited<ReturnType<typeof startGateway>>,
    lines: string[],
  ) {
    this.lines = lines;
    this.url = gateway.url;
    this.keys = gateway.keys[0];
    this.s3 = this.client();
    this.signer = signerFor(this.keys);
  }

  /** It never retries, so a test sees each answer. */
  client(config: S3ClientConfig = {}): S3 {
    const defaults = { region: 'us-east-1', forcePathStyle: true, maxAttempts: 1, logger: SILENT };
    const s3 = new S3({ endpoint: this.url, credentials: { ...this.keys }, ...defaults, ...config });
    onTestFinished(() => s3.destroy());
    return s3;
  }

  async newBucket(): Promise<string> {
    const Bucket = `b-${randomUUID()}`;
    await this.s3.createBucket({ Bucket });
    return Bucket;
  }

  async setVersioning(Bucket: string, Status: 'Enabled' | 'Suspended' = 'Enabled'): Promise<void> {
    await this.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
  }

  async text(Bucket: string, Key: string, VersionId?: string): Promise<string> {
    return (await this.s3.getObject({ Bucket, Key, VersionId })).Body.transformToString();
  }

  /** The headers of a signed request. */
  async sign(method: string, target: string, { headers = {}, body = '', signingDate }: Sending = {}) {
    const [path, search] = target.split('?');
    const query = Object.fromEntries(new URLSearchParams(search));
    const { host, hostname } = new URL(this.url);
    const unsigned = {
      method,
      protocol: 'http:',
      hostname,
      path,
      query,
      headers: { host, ...headers },
      body,
    };
    return (await this.signer.sign(unsigned, { signingDate, signableHeaders: new Set(['expect']) })).headers;
  }

  /** Starts a request as it is given, and leaves its body to the caller. */
  begin(method: string, path: string, headers: Record<string, string> = {}): ClientRequest {
    const { hostname, port } = new URL(this.url);
    const started = request({
      hostname,
      port,
      method,
      path,
      headers: { connection: 'keep-alive', ...headers },
      agent: false,
    });
    started.on('error', () => undefined);
    onTestFinished(() => void started.destroy());
    return started;
  }

  async send(method: string, target: string, sending: Sending = {}) {
    const headers = { ...(await this.sign(method, target, sending)), ...sending.unsigned };
    return answerTo(this.begin(method, target, headers).end(Buffer.from(sending.body ?? '')));
  }

  async metric(series: string): Promise<number> {
    const scrape = await (await fetch(`${this.url}/_rdcds/metrics`)).text();
    return Number(
      scrape
        .split('\n')
        .find((line) => line.startsWith(`${series} `))
        ?.slice(series.length),
    );
  }
}

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

export async function answerTo(started: ClientRequest) {
  const [response] = (await once(started, 'response')) as [IncomingMessage];
  const text = (await buffer(response)).toString();
  return { status: response.statusCode, headers: response.headers, text, code: codeIn(text) };
}

export function codeIn(xml: string): string | undefined {
  return /<Code>(\w+)<\/Code>/.exec(xml)?.[1];
}

/** The status and code of a call of the SDK that must fail, such as `404 NoSuchKey`. */
export async function refusal(call: Promise<unknown>): Promise<string> {
  const error = await call.then(
    () => expect.unreachable('the call succeeded'),
    (reason) => reason,
  );
  return `${error.$metadata?.httpStatusCode} ${error.name}`;
}

/** A `test` whose tests share a cluster, and each have a gateway and a bucket of their own. */
export function testWithSite(options: ClusterOptions = SMALL_CLUSTER) {
  return testWithCluster(options).extend<{ site: Site; s3: S3; Bucket: string }>({
    site: async ({ cluster }, use) => use(await Site.open(cluster)),
    s3: ({ site }, use) => use(site.s3),
    Bucket: async ({ site }, use) => use(await site.newBucket()),
  });
}
