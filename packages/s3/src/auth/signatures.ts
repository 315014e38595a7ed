// The arithmetic of AWS's Signatures 4 and 2. Every signature that a client sends is compared here, in constant
// time, and no message tells the right one.
import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import { S3Error } from '../wire/errors.js';
import { encodeUri, type Fields, type S3Request } from '../wire/request.js';

export const ALGORITHM = 'AWS4-HMAC-SHA256';
const EMPTY_HASH = sha256('');

/** The parameters that Signature 2 covers. */
const SIGNED_PARAMETERS = new Set(
  `accelerate acl analytics cors delete inventory lifecycle location logging metrics notification object-lock
  partNumber policy replication requestPayment response-cache-control response-content-disposition
  response-content-encoding response-content-language response-content-type response-expires restore select
  select-type tagging torrent uploadId uploads versionId versioning versions website`.split(/\s+/),
);

export function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

/** Throws unless `given` is one of `expected`. */
export function checkSignature(given: string, ...expected: string[]): void {
  const bytes = Buffer.from(given);
  const matches = expected
    .map((signature) => Buffer.from(signature))
    .filter((right) => right.length === bytes.length && timingSafeEqual(right, bytes));
  if (matches.length > 0) return;
  throw new S3Error(
    'SignatureDoesNotMatch',
    'The signature is not that of this request. Check the secret key, and that no proxy alters the host or the path.',
  );
}

/** The latest signing key of each secret. A key takes four hashes to derive, and changes only once a day. */
const lastKeys = new Map<string, { scope: string; key: Buffer | string }>();

function keyFor(secret: string, scope: string): Buffer | string {
  const last = lastKeys.get(secret);
  if (last?.scope === scope) return last.key;
  const key = scope
    .split('/')
    .reduce<Buffer | string>((key, step) => createHmac('sha256', key).update(step).digest(), `AWS4${secret}`);
  lastKeys.set(secret, { scope, key });
  return key;
}

/** Makes Signatures 4 with one secret, for one request's timestamp. */
export class SigningKey {
  private readonly key: Buffer | string;

  constructor(
    secret: string,
    /** Such as 20260101/us-east-1/s3/aws4_request. */
    private readonly scope: string,
    private readonly timestamp: string,
  ) {
    this.key = keyFor(secret, scope);
  }

  sign(text: string): string {
    return createHmac('sha256', this.key).update(text).digest('hex');
  }

  signLines(algorithm: string, ...lines: string[]): string {
    return this.sign([algorithm, this.timestamp, this.scope, ...lines].join('\n'));
  }
}

/** The signatures of a body in chunks. Each covers the one before, so none can be dropped or moved. */
export class SignatureChain {
  constructor(
    private readonly key: SigningKey,
    private previous: string,
  ) {}

  checkChunk(signature: string, dataHash: string): void {
    checkSignature(
      signature,
      this.key.signLines(`${ALGORITHM}-PAYLOAD`, this.previous, EMPTY_HASH, dataHash),
    );
    this.previous = signature;
  }

  checkTrailers(signature: string, trailers: Fields): void {
    const text = Array.from(trailers, ([name, value]) => `${name}:${value}\n`).join('');
    checkSignature(signature, this.key.signLines(`${ALGORITHM}-TRAILER`, this.previous, sha256(text)));
  }
}

export function canonicalRequest(
  { method, path, query, headers }: S3Request,
  signedHeaders: readonly string[],
  payloadHash: string,
): string {
  const parameters = [...query]
    .filter(([name]) => name !== 'X-Amz-Signature')
    .map(([name, value]): [string, string] => [encodeUri(name), encodeUri(value)])
    .sort(byName)
    .map(([name, value]) => `${name}=${value}`);
  const lines = signedHeaders.map((name) => {
    // A proxy may answer a signed Expect header itself and drop it. That header has only one value, so assume it.
    const value = headers.get(name) ?? (name === 'expect' ? '100-continue' : '');
    return `${name}:${value.replace(/[ \t]+/g, ' ')}\n`;
  });
  return [method, path, parameters.join('&'), lines.join(''), signedHeaders.join(';'), payloadHash].join(
    '\n',
  );
}

export function signV2(secret: string, text: string): string {
  return createHmac('sha1', secret).update(text).digest('base64');
}

/** What Signature 2 signs of a URL. `resource` is the path, with the bucket in it. */
export function canonicalUrlV2({ method, query, headers }: S3Request, resource: string): string {
  const lines = [...headers]
    .filter(([name]) => name.startsWith('x-amz-'))
    .sort(byName)
    .map(([name, value]) => `${name}:${value}`);
  const parameters = [...query]
    .filter(([name]) => SIGNED_PARAMETERS.has(name))
    .sort(byName)
    .map(([name, value]) => (value === '' ? name : `${name}=${value}`));
  return [
    method,
    headers.get('content-md5') ?? '',
    headers.get('content-type') ?? '',
    query.get('Expires'),
    ...lines,
    parameters.length > 0 ? `${resource}?${parameters.join('&')}` : resource,
  ].join('\n');
}

function byName([a]: [string, string], [b]: [string, string]): number {
  return a < b ? -1 : 1;
}
