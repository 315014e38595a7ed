// What clients and nodes both take from the machine they run on. Nothing here decides a byte that is stored
// or sent, so the two sides need not agree on any of it.
export * from './buffers.js';
export * from './config-file.js';
export * from './dialling.js';
export * from './listening.js';
export * from './log-sink.js';
export * from './message-socket.js';
export * from './no-json-schemas.js';
export { releaseChunk } from './node-internals.js';
export * from './runtime.js';
export * from './watched-files.js';
