// Builds the command that commits a change, once its shares are staged.
import {
  type ChangeCommand,
  type ObjectRecord,
  type Operation,
  SINCE_FORMAT,
  tracksChanges,
  withoutUndefined,
} from '@rdcds/protocol';
import type { ChangeOptions } from '../api/options.js';
import type { ShareContext } from '../shares/context.js';
import type { Recipe } from './recipes.js';
import type { Stager } from './stager.js';

/** What the caller asked for. */
interface Request {
  key: string;
  id: string;
  /** The client made the id up. */
  generated: boolean;
  options: ChangeOptions;
  recipe: Recipe;
}

/** What one try has made of it. */
interface Staged {
  stager: Stager;
  record: ObjectRecord | undefined;
  attempt: string;
  operation: Operation;
  secrecy: number;
  sealed: string | undefined;
  digest: string;
}

export function commandOf(
  { cluster, catalog }: ShareContext,
  { key, id, generated, options, recipe }: Request,
  { stager, record, attempt, operation, secrecy, sealed, digest }: Staged,
): ChangeCommand {
  const { runs, depth, isCompact, tagSecrecy, touched } = stager;
  const { slot, moved, ifType, versionId, lock, bypassGovernance, renews, ruleRevision } = recipe;
  const changedInPlace = 'created' in operation ? record : undefined;
  return {
    type: 'change',
    key,
    id,
    generated,
    attempt,
    epoch: cluster.view.epoch,
    ifVersion: options.ifVersion ?? null,
    operation,
    secrecy,
    runs,
    ...withoutUndefined({
      slot,
      ifStamp: options.ifStamp,
      sealed,
      moved,
      versionId,
      lock,
      bypassGovernance: bypassGovernance || undefined,
      renews: renews || undefined,
      ruleRevision,
      ifType: catalog.hasFormat(SINCE_FORMAT.typeConditions) ? ifType : undefined,
      digest: catalog.hasFormat(SINCE_FORMAT.receiptOwners) ? digest : undefined,
      depth: depth !== undefined && depth < cluster.shape.slack ? depth : undefined,
      compact: isCompact || undefined,
      tagSecrecy,
      partsEnd: changedInPlace?.parts?.end,
      touched: changedInPlace && tracksChanges(changedInPlace) ? touched : undefined,
    }),
  };
}

/** An estimate of the command's size, high enough that a full batch stays within the limits of a message. */
export function weightOf({ key, runs, sealed = '', operation, touched = [] }: ChangeCommand): number {
  const parts = operation.kind === 'complete' ? operation.parts.length : 0;
  return 96 * (runs.length + parts + touched.length) + sealed.length + 3 * key.length;
}
