// Careful reading and writing of local files, for the SDK's `push` and `pull` and for the command.
export * from './errors.js';
export * from './mounted.js';
export * from './steady-reading.js';
