export { Codec, type CodecOptions } from './codec.js';
export { Disagreement } from './error.js';
export type { CrossCheck } from './redundancy.js';
export {
  canRead,
  maxSecrecy,
  maxVerify,
  type Plan,
  planRead,
  planUpdate,
  type ReadLevel,
} from './scheme/plan.js';
export {
  addBytes,
  addChunk,
  type Chunk,
  CodingError,
  type Columns,
  copyChunk,
  countColumns,
  createShape,
  type FieldName,
  isCanonical,
  LANE_BYTES,
  type NodeSet,
  type Shape,
  type ShapeParameters,
  shareColumns,
  subtractColumns,
  unionColumns,
} from './shares.js';
export { chooseField, packVector, unpackVector, type VectorFormat, vectorBytes } from './vector.js';
