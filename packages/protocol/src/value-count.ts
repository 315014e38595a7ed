/** Bytes after each MessagePack marker from 0xc0 to 0xdf: a fixed body, or the field that holds a length. */
// biome-ignore format: a row for every eight markers
const HEADER_BYTES = [
  0, 0, 0, 0, 1, 2, 4, 1,
  2, 4, 4, 8, 1, 2, 4, 8,
  1, 2, 4, 8, 2, 3, 5, 9,
  17, 1, 2, 4, 2, 4, 2, 4,
];

/** How many values `packed` has, counted without making any. It stops counting past `limit`. */
export function countValues(packed: Buffer, limit: number): number {
  let count = 0;
  for (let at = 0; at < packed.length && count <= limit; count++) {
    const marker = packed[at++] as number;
    if (marker >= 0xa0 && marker < 0xc0) at += marker - 0xa0;
    const header = HEADER_BYTES[marker - 0xc0] ?? 0;
    if (at + header > packed.length) break;
    const isBytesOrText = (marker >= 0xc4 && marker <= 0xc6) || (marker >= 0xd9 && marker <= 0xdb);
    const isExtension = marker >= 0xc7 && marker <= 0xc9;
    if (isBytesOrText || isExtension) at += packed.readUIntBE(at, header) + Number(isExtension);
    at += header;
  }
  return count;
}
