// Applies the expiry rules that name tags. Tags are sealed, so the nodes cannot do this, as they do for all other rules.
import {
  dueTimeOf,
  type ExpiryRule,
  hasCode,
  type NewerVersions,
  type ObjectRecord,
  parseTags,
  ruleCovers,
  TAGS_ATTRIBUTE,
  versionIdOf,
  versionOf,
} from '@rdcds/protocol';
import type { Labels } from '../../attributes/labels.js';
import { type ChangeContext, makeChange } from '../../changing/change.js';
import { commitRecipe } from '../../changing/recipes.js';
import type { Sweep } from '../sweep.js';

/** A node serves nothing else while it lists a page. */
const PAGE_SIZE = 256;

/** `now` is the cluster's time, so that the clock of the keeper's machine expires nothing. Resolves to how many it deleted. */
export async function expireByTags(
  context: ChangeContext & { labels: Labels },
  sweep: Sweep,
  now: number,
): Promise<number> {
  const { catalog, labels, coder } = context;
  let deleted = 0;
  /** The settings of the bucket that is being walked have changed, so its rules may be gone. */
  let isOutdated = false;

  async function* dueIn(bucket: string, rules: readonly ExpiryRule[]): AsyncGenerator<ObjectRecord> {
    let last: (NewerVersions & { key: string }) | undefined;
    for await (const record of catalog.records({
      space: 'version',
      withCurrent: true,
      prefix: bucket,
      pageSize: PAGE_SIZE,
    })) {
      sweep.task.check();
      if (isOutdated) return;
      const { key, size, modified, sealed, vector } = record;
      const newer = last?.key === key ? last : undefined;
      last = { key, modified, earlier: newer ? newer.earlier + 1 : 0 };
      const due = rules.filter(
        (rule) => ruleCovers(rule, key, size) && dueTimeOf(rule, record, newer) <= now,
      );
      if (due.length === 0 || !sealed || vector) continue;
      // A writer can seal under a key whose shares disagree. That object stays, and must not end the walk.
      const label = await labels.read(record, sealed).catch((error: unknown) => {
        if (!hasCode(error, 'CORRUPT')) throw error;
      });
      const tags = new Map(parseTags(label?.attributes[TAGS_ATTRIBUTE]));
      if (due.some((rule) => rule.tags?.every(([name, value]) => tags.get(name) === value))) yield record;
    }
  }

  async function remove(record: ObjectRecord, ruleRevision: number): Promise<void> {
    const recipe = {
      ruleRevision,
      versionId: record.slot ? versionIdOf(record) : undefined,
      ...commitRecipe({ kind: 'delete' }),
    };
    try {
      // The condition spares an object whose tags or bytes have changed since it was listed.
      await coder.withSegmentSlot(0, () =>
        makeChange(context, record.key, { ifVersion: versionOf(record) }, recipe),
      );
      deleted++;
    } catch (error) {
      isOutdated ||= hasCode(error, 'CONFLICT') && error.details.bucket !== undefined;
      const isLocked = hasCode(error, 'FORBIDDEN') && (error.details.lockMode ?? error.details.legalHold);
      if (!isLocked && !hasCode(error, 'CONFLICT', 'NOT_FOUND')) throw error;
    }
  }

  await sweep.task.complete(async () => {
    for await (const { key, settings, revision } of catalog.settings('')) {
      const rules = settings.rules?.filter(({ tags, disabled }) => tags?.length && !disabled) ?? [];
      isOutdated = false;
      if (rules.length > 0) await sweep.each(dueIn(key, rules), (record) => remove(record, revision));
    }
  });
  return deleted;
}
