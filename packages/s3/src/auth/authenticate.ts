// Finds out who sent a request. There is no anonymous access, and no `x-amz-` header counts unless it is signed:
// whoever holds a presigned URL must not be able to turn a put into a copy.
import { quote } from '@rdcds/protocol';
import { isChecksumOfNothing } from '../payload/checksums.js';
import { type S3Code, S3Error } from '../wire/errors.js';
import { encodePath, type Fields, type S3Request, splitList, splitOnce } from '../wire/request.js';
import type { Account, Accounts } from './accounts.js';
import {
  ALGORITHM,
  canonicalRequest,
  canonicalUrlV2,
  checkSignature,
  SignatureChain,
  SigningKey,
  sha256,
  signV2,
} from './signatures.js';

const MAX_SKEW_MS = 15 * 60_000;
const MAX_URL_SECONDS = 7 * 24 * 3600;
const PAYLOAD_HASH = 'x-amz-content-sha256';
const UNSIGNED = 'UNSIGNED-PAYLOAD';

export interface Authenticated {
  account: Account;
  /** The request, including the headers that a presigned URL carries in its query. */
  request: S3Request;
  /** Checks the signatures of a body that comes in signed chunks. */
  chain?: SignatureChain;
}

/** The fields of a Signature 4, which may come in a header, a query or a form. */
interface SignatureFields {
  credential: string | undefined;
  timestamp: string | undefined;
  signature: string | undefined;
  /** The error to answer with if the fields are malformed. */
  malformed: S3Code;
}

export function authenticate(request: S3Request, accounts: Accounts, nowMs: number): Authenticated {
  const { headers, query } = request;
  const ways = [
    headers.has('authorization') && byHeader,
    query.has('X-Amz-Algorithm') && byUrl,
    query.has('AWSAccessKeyId') && byUrlV2,
  ].filter((way) => way !== false);
  const [way] = ways;
  if (!way) throw anonymous();
  if (ways.length > 1) throw new S3Error('InvalidArgument', 'The request is signed in more than one way.');
  const authenticated = way(request, accounts, nowMs);
  refuseSessionToken(authenticated.request.headers);
  return authenticated;
}

/** Authenticates an upload from a browser, whose fields hold a policy and its signature. */
export function authenticateForm(fields: Fields, accounts: Accounts): Account {
  const policy = fields.get('policy');
  if (policy === undefined) throw anonymous();
  refuseSessionToken(fields);
  if (fields.has('x-amz-algorithm')) {
    requireAlgorithm(fields.get('x-amz-algorithm'));
    const { account, key, signature } = parseSignature(accounts, {
      credential: fields.get('x-amz-credential'),
      timestamp: fields.get('x-amz-date'),
      signature: fields.get('x-amz-signature'),
      malformed: 'InvalidArgument',
    });
    checkSignature(signature, key.sign(policy));
    return account;
  }
  const [accessKeyId, signature] = [fields.get('awsaccesskeyid'), fields.get('signature')];
  if (accessKeyId === undefined || signature === undefined) {
    throw new S3Error('InvalidArgument', 'A form with a policy needs an access key and a signature.');
  }
  const account = accounts.find(accessKeyId);
  checkSignature(signature, signV2(account.secretAccessKey, policy));
  return account;
}

function byHeader(request: S3Request, accounts: Accounts, nowMs: number): Authenticated {
  const { headers } = request;
  const [algorithm, rest] = splitOnce(headers.get('authorization') ?? '', ' ');
  requireAlgorithm(algorithm);
  const parts = new Map(splitList(rest).map((part) => splitOnce(part, '=') as [string, string]));
  const parsed = parseSignature(accounts, {
    credential: parts.get('Credential'),
    timestamp: headers.get('x-amz-date') ?? compactTime(Date.parse(headers.get('date') ?? '')),
    signature: parts.get('Signature'),
    malformed: 'AuthorizationHeaderMalformed',
  });
  if (Math.abs(nowMs - parsed.timeMs) > MAX_SKEW_MS) {
    throw new S3Error(
      'RequestTimeTooSkewed',
      `The request's time is over 15 minutes from the gateway's, which is ${new Date(nowMs).toISOString()}.`,
    );
  }
  const payloadHash = headers.get(PAYLOAD_HASH);
  if (payloadHash === undefined)
    throw new S3Error('InvalidRequest', `The header ${PAYLOAD_HASH} is missing.`);
  checkRequest(request, parsed, parts.get('SignedHeaders'), payloadHash);
  return {
    account: parsed.account,
    request: withQueryHeaders(request),
    chain: new SignatureChain(parsed.key, parsed.signature),
  };
}

function byUrl(request: S3Request, accounts: Accounts, nowMs: number): Authenticated {
  const { query, headers } = request;
  requireAlgorithm(query.get('X-Amz-Algorithm'));
  const parsed = parseSignature(accounts, {
    credential: query.get('X-Amz-Credential'),
    timestamp: query.get('X-Amz-Date'),
    signature: query.get('X-Amz-Signature'),
    malformed: 'AuthorizationQueryParametersError',
  });
  const seconds = query.get('X-Amz-Expires') ?? '';
  if (!/^-?\d+$/.test(seconds) || Number(seconds) > MAX_URL_SECONDS) {
    throw new S3Error('AuthorizationQueryParametersError', 'X-Amz-Expires must be seconds, up to a week.');
  }
  if (parsed.timeMs > nowMs + MAX_SKEW_MS) throw new S3Error('AccessDenied', 'The URL is not valid yet.');
  checkUnexpired(parsed.timeMs + 1000 * Number(seconds), nowMs);
  const signedHeaders = query.get('X-Amz-SignedHeaders');
  const signedHash = signedHeaders?.split(';').includes(PAYLOAD_HASH) ? headers.get(PAYLOAD_HASH) : undefined;
  checkRequest(request, parsed, signedHeaders, signedHash ?? query.get('X-Amz-Content-Sha256') ?? UNSIGNED);
  return { account: parsed.account, request: withQueryHeaders(request) };
}

function byUrlV2(sent: S3Request, accounts: Accounts, nowMs: number): Authenticated {
  const { query, bucket, key, path, isVirtualHost } = sent;
  const [signature, expires = ''] = [query.get('Signature'), query.get('Expires')];
  if (signature === undefined || !/^\d+$/.test(expires)) {
    throw new S3Error('AccessDenied', 'A URL with AWSAccessKeyId needs Signature and Expires too.');
  }
  const account = accounts.find(query.get('AWSAccessKeyId') ?? '');
  checkUnexpired(1000 * Number(expires), nowMs);
  const request = withQueryHeaders(sent);
  const resource = isVirtualHost ? `/${bucket}${path}` : path;
  // boto3 signs a bucket's path with a slash at its end, whether or not it sends one.
  const resources = bucket !== '' && key === '' ? [resource, `/${bucket}/`] : [resource];
  checkSignature(
    signature,
    ...resources.map((signed) => signV2(account.secretAccessKey, canonicalUrlV2(request, signed))),
  );
  return { account, request };
}

interface ParsedSignature {
  account: Account;
  key: SigningKey;
  timeMs: number;
  signature: string;
}

function parseSignature(
  accounts: Accounts,
  { credential, timestamp = '', signature, malformed }: SignatureFields,
): ParsedSignature {
  // Any region is accepted, since the cluster has none and clients always name one.
  const [, accessKeyId, scope] = /^([^/]*)\/(\d{8}\/[^/]*\/s3\/aws4_request)$/.exec(credential ?? '') ?? [];
  if (accessKeyId === undefined || scope === undefined || signature === undefined) {
    throw new S3Error(malformed, 'It needs a signature, and a credential KEY/DATE/REGION/s3/aws4_request.');
  }
  const timeMs = Date.parse(timestamp.replace(/^(....)(..)(..)T(..)(..)(..)Z$/, '$1-$2-$3T$4:$5:$6Z'));
  if (compactTime(timeMs) !== timestamp) {
    throw new S3Error('AccessDenied', 'The request needs an X-Amz-Date, such as 20260131T235959Z.');
  }
  if (!scope.startsWith(timestamp.slice(0, 8))) {
    throw new S3Error(malformed, "The credential's date is not that of the request.");
  }
  const account = accounts.find(accessKeyId);
  return { account, key: new SigningKey(account.secretAccessKey, scope, timestamp), timeMs, signature };
}

function checkRequest(
  request: S3Request,
  { key, signature }: ParsedSignature,
  signedHeaders: string | undefined,
  payloadHash: string,
): void {
  const signed = signedHeaders?.split(';') ?? [];
  const distinct = new Set(signed);
  // Otherwise anybody could make the gateway hash one long header many times over, without a valid signature.
  if (distinct.size < signed.length) throw new S3Error('AccessDenied', 'SignedHeaders names a header twice.');
  const amzHeaders = [...request.headers.keys()].filter(
    (name) => name.startsWith('x-amz-') && name !== PAYLOAD_HASH,
  );
  const unsigned = ['host', ...amzHeaders].find((name) => !distinct.has(name));
  if (unsigned) throw new S3Error('AccessDenied', `The header ${quote(unsigned)} must be signed.`);
  // The standard has clients encode the path in one way, but some sign it as they send it.
  const paths = new Set([request.path, encodePath(decodeURIComponent(request.path))]);
  const expected = Array.from(paths, (path) =>
    key.signLines(ALGORITHM, sha256(canonicalRequest({ ...request, path }, signed, payloadHash))),
  );
  checkSignature(signature, ...expected);
}

/** A presigner moves headers into the query, since whoever follows the URL will not send them. */
function withQueryHeaders(request: S3Request): S3Request {
  const moved = [...request.query]
    .map(([name, value]): [string, string] => [name.toLowerCase(), value])
    .filter(([name]) => name.startsWith('x-amz-') || name === 'content-type' || name === 'content-md5')
    // The JavaScript SDK adds the checksum of an empty body to a presigned URL, and no real body would match it.
    .filter(([name, value]) => !isChecksumOfNothing(name, value));
  if (moved.length === 0) return request;
  // Signature 2 signs headers as lines, so one value with a line break could pass for two headers.
  if (moved.some((header) => /[\r\n]/.test(header.join('')))) {
    throw new S3Error('InvalidArgument', 'A header in the query has a line break.');
  }
  // The query wins, since it is always signed.
  return { ...request, headers: new Map([...request.headers, ...moved]) };
}

function compactTime(timeMs: number): string | undefined {
  return Number.isNaN(timeMs) ? undefined : new Date(timeMs).toISOString().replace(/[-:]|\.\d+/g, '');
}

function checkUnexpired(untilMs: number, nowMs: number): void {
  if (nowMs >= untilMs) throw new S3Error('AccessDenied', 'The URL has expired.');
}

function requireAlgorithm(algorithm: string | undefined): void {
  if (algorithm !== ALGORITHM) throw new S3Error('InvalidRequest', `Sign the request with ${ALGORITHM}.`);
}

function refuseSessionToken(fields: Fields): void {
  if (!fields.get('x-amz-security-token')) return;
  throw new S3Error('InvalidToken', "This gateway's keys take no session token. Unset AWS_SESSION_TOKEN.");
}

function anonymous(): S3Error {
  return new S3Error('AccessDenied', 'The request is not signed, and nothing here is public.');
}
