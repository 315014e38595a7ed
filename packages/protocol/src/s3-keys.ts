// Each credential has one pair of S3 keys. A gateway needs the secret half to check a signature, so the list of
// credentials carries those, sealed in a way that only an admin without a prefix can open:
//
// | Field          | Holds                                 | Sealed under                |
// | -------------- | ------------------------------------- | --------------------------- |
// | `secrets`      | Each secret access key, by its id     | A key that is new each time |
// | `dataKeys`     | That key, once for each such admin    | That admin's `readerKey`    |
// | `forDirectory` | All `S3Keys`, to make the next list   | A key of the directory      |
//
// No client's secret is among them. A node can neither read them, nor make a box that a gateway would open.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { CredentialList } from './credentials.js';
import { pack, unpack } from './frame.js';

const [NONCE_BYTES, TAG_BYTES] = [12, 16];

export interface KeyPair {
  accessKeyId: string;
  secretAccessKey: string;
}

export interface S3Keys extends KeyPair {
  /** Only for an admin without a prefix. */
  readerKey?: Uint8Array;
}

interface Secrets {
  secret: string;
  s3Secret?: string | undefined;
}

/** Users keep these keys, so the derivation can never change. Neither key leads back to the secret. */
export function deriveKeyPair(config: Secrets): KeyPair {
  return {
    accessKeyId: `RD${derive(config, 'access key id').toString('hex').slice(0, 18).toUpperCase()}`,
    secretAccessKey: derive(config, 'secret access key').toString('hex').slice(0, 40),
  };
}

export function readerKeyOf(config: Secrets): Uint8Array {
  return derive(config, 'reader key');
}

export function sealS3Keys(keys: readonly S3Keys[], directoryKey: Uint8Array): CredentialList['s3'] {
  const dataKey = randomBytes(32);
  const pairs = keys.map(({ accessKeyId, secretAccessKey }) => [accessKeyId, secretAccessKey]);
  return {
    secrets: seal(dataKey, pairs),
    dataKeys: keys.flatMap(({ readerKey }) => (readerKey ? [seal(readerKey, dataKey)] : [])),
    forDirectory: seal(
      directoryKey,
      keys.map(({ accessKeyId, secretAccessKey, readerKey }) => [
        accessKeyId,
        secretAccessKey,
        readerKey ?? null,
      ]),
    ),
  };
}

/** Each secret access key by its id. It is empty unless the list was sealed for this reader. */
export function openAsAdmin({ s3 }: CredentialList, readerKey: Uint8Array): Map<string, string> {
  const dataKey = s3.dataKeys.map((box) => unseal<Uint8Array>(readerKey, box)).find(Boolean);
  return new Map(dataKey && unseal<[string, string][]>(dataKey, s3.secrets));
}

export function openAsDirectory({ s3 }: CredentialList, directoryKey: Uint8Array): S3Keys[] {
  return (unseal<[string, string, Uint8Array | null][]>(directoryKey, s3.forDirectory) ?? []).map(
    ([accessKeyId, secretAccessKey, readerKey]) => ({
      accessKeyId,
      secretAccessKey,
      ...(readerKey && { readerKey }),
    }),
  );
}

function derive({ secret, s3Secret = secret }: Secrets, purpose: string): Buffer {
  return createHmac('sha256', s3Secret).update(`rdcds s3 1 ${purpose}`).digest();
}

function seal(key: Uint8Array, value: unknown): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  return Buffer.concat([nonce, cipher.update(pack(value)), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined if it was sealed under another key, or has been altered. */
function unseal<T>(key: Uint8Array, box: Uint8Array): T | undefined {
  try {
    const cipher = createDecipheriv('aes-256-gcm', key, box.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    cipher.setAuthTag(box.subarray(-TAG_BYTES));
    return unpack(Buffer.concat([cipher.update(box.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()])) as T;
  } catch {
    return undefined;
  }
}
