// What clients and nodes must agree on: calls, commands, records, frames and limits. It does no I/O. Released
// programs speak it too, so what is stored or sent changes only with a new format.

export * from './address.js';
export * from './advice.js';
export * from './batch.js';
export * from './byte-ranges.js';
export * from './checksums.js';
export * from './commands.js';
export * from './conditions.js';
export * from './config.js';
export * from './contributors.js';
export * from './credentials.js';
export * from './error-details.js';
export * from './errors.js';
export * from './formats.js';
export * from './frame.js';
export * from './history.js';
export * from './key-ranges.js';
export * from './layout.js';
export * from './limits.js';
export * from './not-found.js';
export * from './ownership.js';
export * from './placement.js';
export * from './record.js';
export * from './roles.js';
export * from './routes.js';
export * from './s3-keys.js';
export * from './search.js';
export * from './share-stream.js';
export * from './status-checks.js';
export * from './tags.js';
export * from './text.js';
export * from './trail.js';
export * from './upkeep.js';
export * from './validation.js';
