import type { ErrorCode, RdcdsError } from '@rdcds/protocol';
import type { Cost } from './results.js';

/** For a call that works on many keys, each as a change of its own. */
export interface BulkOptions {
  /** Reports what would be done, and changes nothing. */
  dryRun?: boolean | undefined;
  /** How many keys are worked on at once. Default: 64, and fewer if they are large. */
  jobs?: number | undefined;
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: BulkProgress) => void) | undefined;
  /** Is called for each thing that happens to a key, with the report so far. */
  onEvent?: ((event: BulkEvent, report: BulkReport) => void) | undefined;
}

export interface FolderOptions extends BulkOptions {
  /** Patterns as in `.gitignore`, with braces. What they match is neither copied nor deleted. */
  exclude?: readonly string[] | undefined;
  /** Compares by MD5 even where the size and time are the same. */
  checksum?: boolean | undefined;
  /** Afterwards deletes what the source lacks, unless something failed. The prefix must end in a slash. */
  delete?: boolean | undefined;
  /** Lets `delete` go on although the source has no file. */
  allowEmpty?: boolean | undefined;
  /** Lets `delete` work on the empty prefix, which is every key. */
  all?: boolean | undefined;
}

export interface PushOptions extends FolderOptions {
  /** As for `put`. An unchanged object below this secrecy is stored again. */
  secrecy?: number | undefined;
  /** As for `put`. With false, an unchanged object that is compact is stored again. */
  compact?: boolean | undefined;
  /** Stores each empty folder as an empty object whose key ends in a slash. */
  emptyFolders?: boolean | undefined;
}

export interface PullOptions extends FolderOptions {
  /** As for `get`. The listing is checked at the config's level. */
  verify?: number | undefined;
}

export interface BulkProgress {
  /** The keys and bytes that are done, whether or not they had to be transferred. */
  objects: number;
  bytes: number;
  transferredBytes: number;
  /** The totals are counted beside the work, and are undefined until that count ends. */
  totalObjects: number | undefined;
  totalBytes: number | undefined;
}

/** `updated` means that only the time or the mode was set. */
export type BulkOutcome = 'copied' | 'moved' | 'updated' | 'unchanged' | 'deleted' | 'restored';

export type BulkEvent =
  | { type: BulkOutcome; key: string; to?: string | undefined }
  | { type: 'skipped'; key: string; reason: string }
  | { type: 'warning'; key: string; message: string }
  | { type: 'failed'; key: string; error: RdcdsError };

/** It has a count for each outcome. A key that fails does not fail the call, so check `failed`. */
export interface BulkReport extends Record<BulkOutcome, number> {
  dryRun: boolean;
  /** The size of what was copied, and how much of that an earlier call had transferred. */
  bytes: number;
  resumedBytes: number;
  cost: Cost;
  /** The lowest secrecy that anything was stored at, or null if nothing was. */
  secrecy: number | null;
  skipped: { key: string; reason: string }[];
  warnings: { key: string; message: string }[];
  failed: { key: string; code: ErrorCode; message: string; error: RdcdsError }[];
  /** The attributes that a file cannot hold, of each object that a pull fetched or a push replaced. */
  dropped: { key: string; attributes: string[] }[];
  /** How many keys or files `delete` kept because something failed. */
  notDeleted: number;
}
