// Requests that are made to cost far more than their size, sent to a real gateway that has little memory.
import { createHmac } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { TestCluster } from '../../harness/cluster.js';
import { GatewayProcess } from '../../harness/gateway-process.js';
import { S3Bucket, signerFor } from '../../harness/s3-client.js';
import { answerTo, MIB, SMALL_CLUSTER } from './site.js';

const KIB = 1024;
const MEMORY_MB = 256;
const PROMPT_MS = 1000;
// biome-ignore lint/suspicious/noTemplateCurlyInString: this is how S3 spells it
const FILENAME = '${filename}';

interface Hostile {
  method: string;
  target: string;
  headers?: Record<string, string>;
  body?: string;
  isUnsigned?: boolean;
}

let cluster: TestCluster;
let gateway: GatewayProcess;
let bucket: S3Bucket;

beforeAll(async () => {
  cluster = await TestCluster.start(SMALL_CLUSTER);
  vi.stubEnv('NODE_OPTIONS', `--max-old-space-size=${MEMORY_MB}`);
  gateway = await GatewayProcess.start(cluster);
  vi.unstubAllEnvs();
  bucket = new S3Bucket(gateway.access, 'target', { maxAttempts: 1 });
  await bucket.create();
  await bucket.put('k', 'kept');
  const AllowedHeaders = [...Array.from({ length: 1500 }, (_, n) => `x${n}`), 'h*'];
  const CORSRules = [{ AllowedOrigins: ['*'], AllowedMethods: ['GET'], AllowedHeaders }];
  await bucket.client.putBucketCors({ Bucket: 'target', CORSConfiguration: { CORSRules } });
});

afterAll(async () => {
  bucket?.close();
  await gateway?.stop();
  await cluster?.stop();
});

/** As many whole pieces as fit. A `#!` in the piece counts them, so that each is different. */
function fill(piece: string, bytes: number): string {
  if (!piece.includes('#!')) return piece.repeat(Math.floor(bytes / Buffer.byteLength(piece)));
  const count = Math.floor(bytes / (Buffer.byteLength(piece) + 2));
  return Array.from({ length: count }, (_, n) => piece.replace('#!', n.toString(36).padStart(4, '0'))).join(
    '',
  );
}

/** A clock that stands still while the gateway waits for a core, which other tests may be using. */
function nowMs(): number {
  const path = `/proc/${gateway.pid}/schedstat`;
  const waitedNs = existsSync(path) ? Number(readFileSync(path, 'utf8').split(' ')[1]) : 0;
  return performance.now() - waitedNs / 1e6;
}

async function send({ method, target, headers = {}, body = '', isUnsigned }: Hostile) {
  const { host, hostname, port } = new URL(gateway.access.endpoint);
  const [path, search] = target.split('?');
  const query = Object.fromEntries(new URLSearchParams(search));
  const signed = isUnsigned
    ? {}
    : await signerFor(gateway.access).sign({ method, hostname, path, query, headers: { host }, body });
  const options = { hostname, port, method, path: target, agent: false, maxHeaderSize: MIB };
  const all = { connection: 'keep-alive', ...signed.headers, ...headers };
  const bytes = Buffer.from(body);
  const startMs = nowMs();
  const started = request({ ...options, headers: all }).on('error', () => undefined);
  const { status } = await answerTo(started.end(bytes));
  started.destroy();
  return { status, tookMs: nowMs() - startMs };
}

/** A busy machine may hold up one try, but a costly request is slow every time. */
async function expectRefusal(hostile: Hostile): Promise<void> {
  let slowestMs = Number.POSITIVE_INFINITY;
  for (let tries = 0; tries < 3 && slowestMs >= PROMPT_MS; tries++) {
    const [refused, served] = await Promise.all([
      send(hostile),
      send({ method: 'GET', target: '/target/k' }),
    ]);
    expect([Math.floor(refused.status / 100), served.status]).toEqual([4, 200]);
    slowestMs = Math.max(refused.tookMs, served.tookMs);
  }
  expect(slowestMs).toBeLessThan(PROMPT_MS);
  if (process.platform !== 'linux') return;
  const [, peakKib] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${gateway.pid}/status`, 'utf8'));
  expect(peakKib * KIB).toBeLessThan(MEMORY_MB * 1e6);
}

/** Half of the sizes are at the limit. */
const shares = fc.oneof(fc.constant(1), fc.double({ min: 0.01, max: 1, noNaN: true }));

function check<T extends unknown[]>(arbitraries: T, build: (...values) => Hostile, numRuns: number) {
  const property = fc.asyncProperty(fc.tuple(...arbitraries), (values) => expectRefusal(build(...values)));
  return fc.assert(property, { numRuns, seed: 1, endOnFailure: true });
}

/** For each call that takes XML: its limit, the way to a text, and an element that may be repeated. */
const DOCUMENTS = [
  ['POST /target?delete', 6 * MIB, 'Delete Object Key', '<Object><Key>TEXT</Key></Object>'],
  [
    'POST /target/k?uploadId=1',
    4 * MIB,
    'CompleteMultipartUpload Part ETag',
    '<Part><ETag>TEXT</ETag></Part>',
  ],
  [
    'PUT /target/k?tagging',
    64 * KIB,
    'Tagging TagSet Tag Key',
    '<TagSet><Tag><Key>TEXT</Key></Tag></TagSet>',
  ],
  ['PUT /target?cors', 64 * KIB, 'CORSConfiguration CORSRule ID', '<CORSRule><ID>TEXT</ID></CORSRule>'],
  ['PUT /target?acl', 64 * KIB, 'AccessControlPolicy Owner ID', '<Owner><ID>TEXT</ID></Owner>'],
  [
    'PUT /other',
    64 * KIB,
    'CreateBucketConfiguration Tags Tag Key',
    '<Tags><Tag><Key>TEXT</Key></Tag></Tags>',
  ],
] as const;
/** The two with large limits come up most. */
const documents = fc.oneof(fc.constantFrom(...DOCUMENTS.slice(0, 2)), fc.constantFrom(...DOCUMENTS));
const TEXTS = ['\r\n', '\r', ' ', '&amp;', '&#x10FFFF;', '雪', ']]', '<!---->', '<?a?>', '<![CDATA[]]>'];

function xmlRequest(line: string, body: string): Hostile {
  const [method, target] = line.split(' ');
  return { method, target, body };
}

test.for([
  ['100,000 line breaks', '\r\n'.repeat(100_000)],
  ['1.5 million elements', '<a/>'.repeat(1_500_000)],
])('DeleteObjects with %s is refused at once', ([, content]) =>
  expectRefusal(xmlRequest('POST /target?delete', `<Delete>${content}</Delete>`)),
);

test('XML that repeats any one piece up to its limit is refused at once', () => {
  const openings = fc.constantFrom('', '', '<!--', '<![CDATA[', '<?a ', '<a', '<a b="', '&', '<!DOCTYPE a [');
  const pieces = fc.constantFrom(...TEXTS, '<a/>', '<a>', 'a', ' a#!=""', '<!ENTITY a#! "&a;&a;">');
  return check(
    [documents, fc.nat(4), openings, pieces, shares],
    ([line, maxBytes, path], depth, opening, piece, share) => {
      const start = path.split(' ', depth).map((name) => `<${name}>`);
      return xmlRequest(line, start.join('') + opening + fill(piece, share * (maxBytes - 100)));
    },
    40,
  );
});

test('XML that is costly throughout, and wrong only at its end, is refused at once', () =>
  check(
    [documents, fc.constantFrom(...TEXTS, ' a#!=""'), fc.constantFrom(0, 400, 2000, 6000, 16_000), shares],
    ([line, maxBytes, path, item], piece, itemBytes, share) => {
      const filling = fill(piece, itemBytes);
      const one = piece.includes('=') ? item.replace('>', `${filling}>`) : item.replace('TEXT', filling);
      return xmlRequest(line, `<${path.split(' ', 1)}>${fill(one, share * (maxBytes - 100))}</wrong>`);
    },
    25,
  ));

test('a CORS rule with a long pattern is refused at once', () => {
  const origins = `<AllowedOrigin>${'a'.repeat(60_000)}**</AllowedOrigin>`;
  const rule = `<CORSRule><AllowedMethod>GET</AllowedMethod>${origins}</CORSRule>`;
  return expectRefusal(xmlRequest('PUT /target?cors', `<CORSConfiguration>${rule}</CORSConfiguration>`));
});

const part = (name: string, value: string, more = '') =>
  `--b\r\nContent-Disposition: form-data; name="${name}"${more}\r\n\r\n${value}\r\n`;

/** Its policy is signed, and allows no file as small as the one that it has. */
function form(fields: string, { filename = 'f', after = '', conditions = [] } = {}): Hostile {
  const { accessKeyId, secretAccessKey } = gateway.access;
  const all = [{ bucket: 'target' }, { key: 'k' }, ['content-length-range', 9, 9], ...conditions];
  const policy = btoa(JSON.stringify({ expiration: '2999-01-01T00:00:00Z', conditions: all }));
  const signature = createHmac('sha1', secretAccessKey).update(policy).digest('base64');
  const own = Object.entries({ key: 'k', AWSAccessKeyId: accessKeyId, policy, signature });
  const file = part('file', 'x', `; filename="${filename}"`);
  return {
    method: 'POST',
    target: '/target',
    headers: { 'content-type': 'multipart/form-data; boundary=b' },
    body: `${own.map(([name, value]) => part(name, value)).join('')}${fields}${file}${after}--b--\r\n`,
    isUnsigned: true,
  };
}

test('a form that repeats any one piece up to its limit is refused at once', () => {
  const pieces = fc.constantFrom('\r\n', '\r\n--', '\\"', ';', '; a*=%41', '\r\n ', '\r\na:', ',', FILENAME);
  const layouts = fc.constantFrom(
    (piece, share) => form(fill(part('x-ignore-#!', fill(piece, 30 * KIB)), share * 170 * KIB)),
    (piece, share) => form(fill(part('x-ignore-#!', '', fill(piece, 60 * KIB)), share * 250 * KIB)),
    (piece, share) => form(fill(part('x-ignore-#!', piece), share * 250 * KIB)),
    (piece, share) => form(fill(`--b\r\n${piece}\r\n`, share * 250 * KIB)),
    (piece, share) => form('', { after: fill(`--b\r\n${piece}\r\n`, share * 6 * MIB) }),
    (piece, share) => form('', { conditions: Array(Math.floor(share * 3000)).fill(piece.slice(0, 2)) }),
  );
  return check([layouts, pieces, shares], (layout, piece, share) => layout(piece, share), 40);
});

test('a form that multiplies one of its pieces by another is refused at once', async () => {
  const fields = fill(part('x-ignore-#!', fill(FILENAME, 30 * KIB)), 170 * KIB);
  await expectRefusal(form(fields, { filename: 'f'.repeat(60 * KIB) }));
  const conditions = Array(650).fill(['starts-with', '$content-type', '']);
  await expectRefusal(form(part('content-type', fill(',', 32 * KIB)), { conditions }));
});

test('a header or query that repeats any one piece up to the limit is refused at once', () => {
  const names = fc.constantFrom(
    ...`authorization host range if-match if-none-match content-type content-encoding content-md5 date origin
    x-amz-date x-amz-content-sha256 x-amz-tagging x-amz-trailer x-amz-copy-source ?`.split(/\s+/),
  );
  const pieces = fc.constantFrom(',', 'a,', '"', ':1', '1', '/', '%', '%41', 'a#!=&', ';', '(', 'W/', '.');
  return check(
    [names, pieces, shares, fc.constantFrom('GET', 'PUT', 'POST')],
    (name, piece, share, method) => {
      const value = fill(piece, share * 63 * KIB);
      return name === '?'
        ? { method, target: `/absent/k?${value}`, isUnsigned: true }
        : { method, target: '/absent/k', headers: { [name]: value } };
    },
    80,
  );
});

test('headers that multiply one of their pieces by another are refused at once', async () => {
  const date = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const credential = `${gateway.access.accessKeyId}/${date.slice(0, 8)}/us-east-1/s3/aws4_request`;
  const names = `host;x-amz-date${fill(';a', 30 * KIB)}`;
  const headers = {
    authorization: `AWS4-HMAC-SHA256 Credential=${credential}, SignedHeaders=${names}, Signature=0`,
    'x-amz-date': date,
    'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
    a: fill('a', 30 * KIB),
  };
  await expectRefusal({ method: 'GET', target: '/target/k', headers, isUnsigned: true });

  const preflight = {
    origin: 'http://page.test',
    'access-control-request-method': 'GET',
    'access-control-request-headers': `${fill('h,', 62 * KIB)}other`,
  };
  await expectRefusal({ method: 'OPTIONS', target: '/target/k', headers: preflight, isUnsigned: true });
});
