import {
  hasCode,
  MAX_VERSION,
  NULL_VERSION,
  type ObjectRecord,
  RdcdsError,
  showVersionId,
  versionIdOf,
  versionNumberOf,
  withoutUndefined,
} from '@rdcds/protocol';
import { checkArguments, retentionFrom, versionIdFrom } from '../api/arguments.js';
import type { Version, VersionListOptions } from '../api/history.js';
import type { CommonPrefix, Stat } from '../api/results.js';
import type { Store } from '../api/store.js';
import { emptyLabel } from '../attributes/label.js';
import type { Labels } from '../attributes/labels.js';
import { statOf } from '../attributes/stat.js';
import { commitRecipe } from '../changing/recipes.js';
import { acrossGroups } from '../groups/reports.js';
import type { Router } from '../groups/router.js';
import { acceptTime } from '../upkeep/accept-time.js';
import type { Changes } from './changes.js';

type HistoryMethods = Pick<Store, 'listVersions' | 'restoreVersion' | 'setLock' | 'acceptTime'>;

export function historyMethods(router: Router, changes: Changes): HistoryMethods {
  async function* listVersions(
    options: VersionListOptions & { delimiter?: string | undefined } = {},
  ): AsyncGenerator<Version | CommonPrefix> {
    checkArguments({ versionList: options });
    const { key, prefix = key, after, afterVersionId, delimiter, pageSize } = options;
    if (key !== undefined && (options.prefix ?? delimiter) !== undefined)
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        'Invalid options: `key` goes with neither `prefix` nor `delimiter`.',
      );
    const afterNumber =
      after && afterVersionId !== undefined ? await numberOf(router, after, afterVersionId) : undefined;
    let lastKey = afterNumber === undefined ? undefined : after;
    const query = { space: 'version', withCurrent: true, prefix, after, afterNumber, pageSize } as const;
    for await (const [{ labels }, entry] of router.list(query, delimiter)) {
      if (typeof entry === 'string') {
        yield { prefix: entry };
        continue;
      }
      if (key !== undefined && entry.key !== key) return;
      const deleteMarker = entry.history?.isMarker === true;
      const isLatest = !entry.slot || (deleteMarker && entry.key !== lastKey);
      yield Object.assign(await statOfVersion(labels, entry), {
        versionId: showVersionId(versionIdOf(entry)),
        isLatest,
        deleteMarker,
      });
      lastKey = entry.key;
    }
  }

  return {
    listVersions: listVersions as Store['listVersions'],
    async restoreVersion(key, versionId, options = {}) {
      checkArguments({ key, versionId, change: options });
      return changes.make(key, options, commitRecipe({ kind: 'restore', source: versionIdFrom(versionId) }));
    },
    async setLock(key, options) {
      checkArguments({ key, lock: options });
      const { lock, legalHold, bypassGovernance } = options;
      const operation = withoutUndefined({
        kind: 'lock' as const,
        retention: lock && retentionFrom(lock),
        legalHold,
      });
      return changes.make(key, options, {
        versionId: versionIdFrom(options.versionId),
        bypassGovernance,
        ...commitRecipe(operation),
      });
    },
    acceptTime: () => acrossGroups(router, {}, acceptTime),
  };
}

/**
 * A writer can seal a version under a key of its own making, whose shares disagree. That must not end a listing, or no
 * restore could get past the version.
 */
function statOfVersion(labels: Labels, record: ObjectRecord): Promise<Stat> {
  return labels.stat(record).catch((error: unknown) => {
    if (!hasCode(error, 'CORRUPT')) throw error;
    return statOf(record, { ...emptyLabel(), problem: error.message });
  });
}

/** Where a version is in its key's order. If it is the null version and has gone, the listing starts with the key's newest. */
async function numberOf(router: Router, key: string, versionId: string): Promise<number> {
  if (versionId !== 'null') return Number(versionId);
  const { record } = await router.call(key, {}, ({ catalog }) =>
    catalog.lookUp(key, { versionId: NULL_VERSION }),
  );
  return record ? versionNumberOf(record) : MAX_VERSION;
}
