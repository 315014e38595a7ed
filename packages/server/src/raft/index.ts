export type { SyncPoint } from './log.js';
export { type Message, messageSchema, positionSchema } from './messages.js';
export type { RaftOptions } from './options.js';
export type { Ready } from './outbox.js';
export { Raft } from './raft.js';
export type { Entry, HardState, Position, RaftStorage } from './storage.js';
