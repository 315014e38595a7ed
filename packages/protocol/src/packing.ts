import { Packr } from 'msgpackr';

const PLAIN = { useRecords: false, structuredClone: false, int64AsType: 'number' } as const;
const copying = new Packr({ ...PLAIN, copyBuffers: true });
const viewing = new Packr(PLAIN);

/** Plain MessagePack, as on the wire and on disk. */
export function pack(value: unknown): Buffer {
  return copying.pack(value);
}

/** Nothing in the result points into `bytes`, which may be recycled. */
export function unpack(bytes: Uint8Array, start = 0, end: number = bytes.length): unknown {
  return copying.unpack(bytes, { start, end });
}

/** Like `unpack`, but binary values are views of `bytes`. */
export function unpackInPlace(bytes: Uint8Array, start = 0, end: number = bytes.length): unknown {
  return viewing.unpack(bytes, { start, end });
}
