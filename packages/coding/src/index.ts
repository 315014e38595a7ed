export { Codec, type CodecOptions } from './codec.js';
export type { CrossCheck } from './redundancy.js';
export { canRead, maxSecrecy, type Plan, planRead, planUpdate } from './scheme/plan.js';
export * from './shares.js';
export { chooseField, packVector, unpackVector, type VectorFormat, vectorBytes } from './vector.js';
