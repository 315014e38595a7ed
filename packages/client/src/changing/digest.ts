// A receipt keeps a digest of its change, so that the catalog can tell a repeat from other data under the same id. It
// is keyed by the credential's secret, or a node could test guesses at the data.
import { type CipherGCM, createCipheriv, createHmac } from 'node:crypto';

const DIGEST_BYTES = 16;
/** A cipher takes less than 2 GiB at once. */
const SLICE_BYTES = 2 ** 30;
const VALUES_AT_ONCE = 8192;
const NONCE = Buffer.alloc(12);

export interface DigestKeys {
  data: Buffer;
  change: Buffer;
}

export function digestKeysOf(secret: string): DigestKeys {
  const derive = (purpose: string): Buffer =>
    createHmac('sha256', secret).update(`rdcds digest 1 ${purpose}`).digest();
  return { data: derive('data'), change: derive('change') };
}

/**
 * The data goes through GMAC, which is seven times as fast as SHA-256. The digest is an HMAC of that tag and of the change's
 * description. Reusing GMAC's nonce is safe here only because the tag itself never leaves this class.
 */
export class Digest {
  private gmac: CipherGCM | undefined;

  constructor(private readonly keys: DigestKeys) {}

  readonly addBytes = (bytes: Uint8Array): void => {
    for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
      this.gmac ??= createCipheriv('aes-256-gcm', this.keys.data, NONCE);
      this.gmac.setAAD(bytes.subarray(at, at + SLICE_BYTES));
    }
  };

  /** The same numbers give the same digest, in whichever kind of array they come. */
  addValues(values: ArrayLike<number | bigint>): void {
    const length = values?.length ?? 0;
    const doubles = new Float64Array(Math.min(length, VALUES_AT_ONCE) || 0);
    for (let first = 0; first < length; first += doubles.length) {
      const count = Math.min(doubles.length, length - first);
      for (let at = 0; at < count; at++) {
        const value = values[first + at];
        // Adding zero makes -0 into 0.
        doubles[at] = Number(value) + 0;
        if (typeof value === 'bigint' && !Number.isSafeInteger(doubles[at]))
          this.addBytes(Buffer.from(`${first + at}:${value};`));
      }
      this.addBytes(new Uint8Array(doubles.buffer, 0, count * doubles.BYTES_PER_ELEMENT));
    }
  }

  /** `description` must be made of JSON's values. */
  finish(description: unknown): string {
    this.gmac?.final();
    const text = JSON.stringify([description, this.gmac?.getAuthTag().toString('hex')]);
    return createHmac('sha256', this.keys.change)
      .update(text)
      .digest()
      .toString('base64url', 0, DIGEST_BYTES);
  }
}
