export type { Entry, HardState, Position, RaftStorage, SyncPoint } from './log.js';
export { type Message, messageSchema, positionSchema } from './messages.js';
export type { Ready } from './outbox.js';
export type { RaftOptions } from './raft.js';
export { Raft } from './raft.js';
