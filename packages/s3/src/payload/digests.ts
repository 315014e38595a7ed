// Hashes bytes on their way into the store, and compares the result with the digests that the client sent.
import { createHash } from 'node:crypto';
import { quote } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';
import { type Fields, splitList } from '../wire/request.js';
import type { Body } from './body.js';
import { type Algorithm, algorithmNamed, type Checksum, isBase64Of } from './checksums.js';

const CHECKSUM_HEADER = /^x-amz-checksum-(?!algorithm$|type$|mode$)(.*)/;

/** The digests that a client sends with its bytes. */
export interface ExpectedDigests {
  /** In base64. */
  md5?: string | undefined;
  /** The checksum to compute, even if the client sends no value for it. */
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
  /** Call it after the last chunk. It throws if a digest does not match. */
  verify(): Digests;
}

export function expectedDigestsOf(headers: Fields): ExpectedDigests {
  const md5 = contentMd5Of(headers);
  const announced = splitList(headers.get('x-amz-trailer')?.toLowerCase());
  const other = announced.find((name) => !CHECKSUM_HEADER.test(name));
  if (other) throw new S3Error('InvalidRequest', `A trailer must be a checksum, but one is ${quote(other)}.`);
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

export function contentMd5Of(headers: Fields): string | undefined {
  const md5 = headers.get('content-md5');
  if (md5 === undefined || isBase64Of(md5, 16)) return md5;
  throw new S3Error('InvalidDigest', 'Content-MD5 must be 16 bytes in base64.');
}

/** The algorithm of the one checksum header among `names`. An unknown one is refused, since it cannot be checked. */
export function claimedAlgorithm(names: readonly string[]): Algorithm | undefined {
  const claimed = names.flatMap((name) => CHECKSUM_HEADER.exec(name)?.[1] ?? []);
  if (claimed.length > 1) throw new S3Error('InvalidRequest', 'A request may have only one checksum.');
  return algorithmNamed(claimed[0]);
}

export async function hashBody({ chunks, trailers }: Body, expected: ExpectedDigests): Promise<HashedBody> {
  const { algorithm } = expected;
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
      checkDigests(digests, expected, trailers);
      return digests;
    },
  };
}

function checkDigests({ md5, checksum }: Digests, expected: ExpectedDigests, trailers: Fields): void {
  if (expected.md5 !== undefined && Buffer.from(expected.md5, 'base64').toString('hex') !== md5) {
    throw new S3Error('BadDigest', 'The body does not have the Content-MD5 that was given.');
  }
  const trailing = checksum && trailers.get(checksum.algorithm.header);
  if (expected.isInTrailer ? trailing === undefined || trailers.size > 1 : trailers.size > 0) {
    throw new S3Error('MalformedTrailerError', 'The trailers are not those that x-amz-trailer announced.');
  }
  const claimed = trailing ?? expected.checksum;
  if (claimed !== undefined && claimed !== checksum?.value) {
    throw new S3Error('BadDigest', `The body does not have the ${expected.algorithm?.name} that was given.`);
  }
}
