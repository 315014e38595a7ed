import type { TrailAction } from '@rdcds/protocol';
import type { Time } from './history.js';

export type { TrailAction };

export interface AuditOptions {
  /** Only keys that start with this. */
  prefix?: string | undefined;
  since?: Time | undefined;
  /** Only what the credential of this name did. */
  by?: string | undefined;
  signal?: AbortSignal | undefined;
}

export interface TrailEntry {
  /** ISO 8601, by the nodes' clocks. */
  time: string;
  /** A credential's name, `(rules)` for an expiry, or `(directory)` for whoever has the cluster's directory. */
  by: string;
  action: TrailAction;
  /** Empty for what concerns the whole cluster. A bucket's is its name and a slash. */
  key: string;
  /** The version that a change made or removed, under versioning. */
  versionId?: string;
  /** The delete removed that version, and did not add it as a marker. */
  forGood?: true;
  /** The credential that was granted or revoked. */
  credential?: string;
  /** The name of the backup that was made or deleted. */
  backup?: string;
  /** The id of the drained cluster in which it happened. An admin has copied the entry from there. */
  copiedFrom?: string;
}
