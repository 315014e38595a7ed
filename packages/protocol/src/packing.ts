import { Packr } from 'msgpackr';

const packr = new Packr({
  useRecords: false,
  structuredClone: false,
  // Input buffers are recycled, so nothing decoded may point into them.
  copyBuffers: true,
  int64AsType: 'number',
});

/** Plain MessagePack, as on the wire and on disk. */
export function pack(value: unknown): Buffer {
  return packr.pack(value);
}

export function unpack(bytes: Uint8Array): unknown {
  return packr.unpack(bytes);
}
