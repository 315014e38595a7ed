// The keeper and backups.
import type { Chore } from '@rdcds/protocol';
import type { Progress } from './options.js';
import type { Failure } from './results.js';

export type { Chore };

export interface KeepOptions {
  /** The keeper runs until this aborts, or the store is closed. */
  signal?: AbortSignal | undefined;
  /** The most share bytes a second that it moves, in all groups together. Default: no limit. */
  bytesPerSecond?: number | undefined;
  /** The time from the end of one round of scrub to the start of the next. Default: 30 days. */
  scrubEveryMs?: number | undefined;
  onEvent?: ((event: KeeperEvent) => void) | undefined;
}

export type KeeperEvent = { group?: number } & (
  | { type: 'keeping' }
  /** Another keeper is at work, and this one takes over when that stops. */
  | { type: 'standby' }
  /** It cannot work for now, and tries again by itself. */
  | { type: 'waiting'; message: string }
  /** One pass of a chore has ended. `objects` is how many it mended, checked or deleted. */
  | { type: 'done'; chore: Chore; objects: number; failed: Failure[] }
);

export interface KeeperStatus {
  running: boolean;
  /** What it is doing. Null while it has nothing to do. */
  chore: Chore | null;
  /** How many objects that chore has left, and about how long they will take. Null where unknown. */
  left: number | null;
  secondsLeft: number | null;
  /** How many objects it has not been able to mend. Its log names them. */
  failed: number;
  /** What waits for it, beside damaged shares: records to refresh, and objects that readers have found wrong. */
  toRefresh: number;
  reported: number;
  /** When the last round of scrub ended, in ISO 8601. */
  scrubEnded: string | null;
}

export interface BackupOptions {
  /** Stops the waiting. The nodes go on writing. */
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}

/** Numbered from 1. `group` is set in a store of several. */
export interface NodeOfGroup {
  node: number;
  group?: number;
}

export interface BackupOnNode extends NodeOfGroup {
  /** A data directory on that node's machine. */
  path: string;
  bytes: number;
  /** How many of its shares needed repair at that moment. */
  damaged: number;
  /** It is not whole yet, and `path` does not exist. */
  isWriting?: true;
}

export interface BackupReport {
  name: string;
  /** The nodes that have a whole copy. */
  nodes: BackupOnNode[];
  failed: (NodeOfGroup & { message: string })[];
  /** Such a node writes its copy when it is back, unless it has fallen too far behind by then. */
  unreachable: NodeOfGroup[];
}

export interface Backup {
  name: string;
  /** Its moment, in ISO 8601. */
  time: string;
  /** In every group, enough of the nodes that answered have a whole copy. */
  restorable: boolean;
  nodes: BackupOnNode[];
}

export interface BackupsReport {
  /** Oldest first. */
  backups: Backup[];
  unreachable: NodeOfGroup[];
}
