// Hashes bytes on their way into the store, and holds them against what the client said they would be.
import { createHash } from 'node:crypto';
import { quote } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';
import { type Fields, splitList } from '../wire/request.js';
import type { Body } from './body.js';
import { type Algorithm, algorithmNamed, type Checksum, isBase64Of } from './checksums.js';

const CHECKSUM_HEADER = /^x-amz-checksum-(?!algorithm$|type$|mode$)(.*)/;

/** What a client says of the bytes that it sends. */
export interface Claims {
  /** In base64. */
  md5?: string | undefined;
  /** It is computed even if no checksum is claimed. */
  algorithm?: Algorithm | undefined;
  checksum?: string | undefined;
  isInTrailer?: boolean;
}

export interface Digests {
  /** In hexadecimal. */
  md5: string;
  checksum: Checksum | undefined;
}

export interface HashedBody {
  chunks: AsyncIterable<Uint8Array>;
  /** For when the chunks have ended. Throws if they are not as claimed. */
  verify(): Digests;
}

export function claimsOf(headers: Fields): Claims {
  const md5 = md5Of(headers);
  const announced = splitList(headers.get('x-amz-trailer')?.toLowerCase());
  const stranger = announced.find((name) => !CHECKSUM_HEADER.test(name));
  if (stranger)
    throw new S3Error('InvalidRequest', `A trailer must be a checksum, but one is ${quote(stranger)}.`);
  const algorithm =
    claimedAlgorithm([...headers.keys(), ...announced]) ??
    algorithmNamed(headers.get('x-amz-checksum-algorithm'));
  return {
    md5,
    algorithm,
    checksum: algorithm && headers.get(algorithm.header),
    isInTrailer: announced.length > 0,
  };
}

export function md5Of(headers: Fields): string | undefined {
  const md5 = headers.get('content-md5');
  if (md5 === undefined || isBase64Of(md5, 16)) return md5;
  throw new S3Error('InvalidDigest', 'Content-MD5 must be 16 bytes in base64.');
}

/** The one checksum among these names of headers. One that we do not know is refused, since it cannot be checked. */
export function claimedAlgorithm(names: readonly string[]): Algorithm | undefined {
  const claimed = names.flatMap((name) => CHECKSUM_HEADER.exec(name)?.[1] ?? []);
  if (claimed.length > 1) throw new S3Error('InvalidRequest', 'A request may have only one checksum.');
  return algorithmNamed(claimed[0]);
}

export async function hashBody({ chunks, trailers }: Body, claims: Claims): Promise<HashedBody> {
  const { algorithm } = claims;
  const md5 = createHash('md5');
  const hasher = await algorithm?.start();
  let digests: Digests | undefined;

  async function* hashed(): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      md5.update(chunk);
      hasher?.update(chunk);
      yield chunk;
    }
    const checksum = algorithm && hasher && { algorithm, value: hasher.digest().toString('base64') };
    digests = { md5: md5.digest('hex'), checksum };
  }

  return {
    chunks: hashed(),
    verify(): Digests {
      if (!digests) throw new Error('a body was taken for whole before it had ended');
      checkClaims(digests, claims, trailers);
      return digests;
    },
  };
}

function checkClaims({ md5, checksum }: Digests, claims: Claims, trailers: Fields): void {
  if (claims.md5 !== undefined && Buffer.from(claims.md5, 'base64').toString('hex') !== md5) {
    throw new S3Error('BadDigest', 'The body does not have the Content-MD5 that was given.');
  }
  const trailing = checksum && trailers.get(checksum.algorithm.header);
  if (claims.isInTrailer ? trailing === undefined || trailers.size > 1 : trailers.size > 0) {
    throw new S3Error('MalformedTrailerError', 'The trailers are not those that x-amz-trailer announced.');
  }
  const claimed = trailing ?? claims.checksum;
  if (claimed !== undefined && claimed !== checksum?.value) {
    throw new S3Error('BadDigest', `The body does not have the ${claims.algorithm?.name} that was given.`);
  }
}
