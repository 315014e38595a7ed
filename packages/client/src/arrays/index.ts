// Reads and writes NumPy's arrays, and judges their values, for the command and the gateway. The SDK does not load it.
export * from './byte-reader.js';
export * from './mean.js';
export * from './npy.js';
export * from './rounding.js';
export * from './target.js';
