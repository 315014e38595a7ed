// What a node needs to hold and add shares. It leaves out the encoder and the decoder.
export { CodingError } from './error.js';
export type { FieldName } from './field/field.js';
export { isCanonical, LANE_BYTES } from './field/field.js';
export { invariant } from './invariant.js';
export type { NodeSet } from './scheme/nodes.js';
export { planRead } from './scheme/plan.js';
export { createShape, MAX_NODES, type Shape, type ShapeParameters, shareColumns } from './scheme/shape.js';
export { addBytes, addChunk, type Chunk, copyChunk } from './share/chunk.js';
export { type Columns, countColumns, subtractColumns, unionColumns } from './share/columns.js';
export { withoutZeros } from './share/zeros.js';
