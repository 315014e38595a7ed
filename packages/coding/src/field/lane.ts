/** A symbol is one lane: many field elements side by side, all coded alike. Part of the stored format. */
export const LANE_BYTES = 128;

/** In GF(2^8) a lane is 8 planes, and plane b holds bit b of each of its 128 elements. */
export const PLANES = 8;
export const PLANE_BYTES = LANE_BYTES / PLANES;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
