import type { NewLockOptions } from './history.js';
import type { Attributes, RenameOptions, VerifyOptions } from './options.js';
import type { Stat } from './results.js';

/** `ifVersion`, `ifStamp` and `id` apply to the target key, and `versionId` to the source. */
export interface CopyOptions extends RenameOptions, VerifyOptions, NewLockOptions {
  /** Default: the source's attributes. */
  attributes?: Attributes | undefined;
  /** Default: true if the source is compact, and otherwise the config's. */
  compact?: boolean | undefined;
  /** Stores the source, or a range of it, as a part of an upload to the target key. */
  part?: { uploadId: string; number: number; offset?: number; length?: number } | undefined;
  /** Is shown the exact version that will be copied, before anything is written. It may throw to refuse the copy. */
  onSource?: ((source: Stat) => CopyChanges | undefined | Promise<CopyChanges | undefined>) | undefined;
}

/** How a copy is to differ from its source. */
export interface CopyChanges {
  attributes?: Attributes | undefined;
  /** Is shown every byte in order, for example to hash it. A chunk is valid only during the call. */
  onData?: ((chunk: Uint8Array) => void) | undefined;
  /** Is called after the last byte with the computed attributes of the copy, and returns those to store. */
  computed?: ((computed: Attributes & { etag: string }) => Attributes) | undefined;
}
