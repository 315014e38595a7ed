// What clients and nodes must agree on: calls, commands, records, frames and limits. It does no I/O. Released
// programs speak it too, so what is stored or sent changes only with a new format.

export * from './address.js';
export * from './advice.js';
export * from './batch.js';
export * from './checksums.js';
export * from './commands.js';
export * from './conditions.js';
export * from './config.js';
export * from './errors.js';
export * from './formats.js';
export * from './frame.js';
export * from './key-ranges.js';
export * from './layout.js';
export * from './limits.js';
export * from './ownership.js';
export * from './record.js';
export * from './routes.js';
export * from './share-stream.js';
export * from './text.js';
export * from './validation.js';
