// Keeps the rows of an upload's parts in step with its record, and expires uploads that are abandoned.

import { type ChangeCommand, MAX_PARTS, type ObjectRecord } from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import { plainForm } from '../storage/rows.js';
import type { Cell } from '../storage/table.js';
import { codingOfPart, type Parts } from './parts.js';
import type { Records } from './records.js';
import type { CatalogTables } from './tables.js';
import type { AffectedRows, ApplyContext } from './transition.js';

/** The position of the sweep for expired uploads: the last one that it checked. */
const EXPIRY_FORM = plainForm(z.strictObject({ after: z.string(), afterNumber: z.number() }));
const UPLOADS_PER_TICK = 64;

export class Uploads {
  private readonly cursor: Cell<{ after: string; afterNumber: number }>;

  constructor(
    tables: CatalogTables,
    private readonly records: Records,
    private readonly parts: Parts,
  ) {
    this.cursor = tables.cell('uploadSweep', EXPIRY_FORM, { after: '', afterNumber: 0 });
  }

  /** Updates the rows of parts for a change that has been admitted. Only `part` and `complete` affect them. */
  follow(
    change: ChangeCommand,
    { record, source, parts }: AffectedRows,
    { version, time, slack }: ApplyContext,
  ): void {
    const { operation, sealed = null, moved } = change;
    if (operation.kind === 'complete' && source)
      this.parts.join(
        source,
        parts.filter((part) => part !== undefined),
      );
    if (operation.kind !== 'part') return;
    invariant(record?.parts !== undefined, 'a part belongs to an upload');
    this.parts.put(record.created, {
      number: operation.number,
      version: moved?.version ?? version,
      size: operation.size,
      modified: moved?.modified ?? time,
      segment: record.parts.end,
      offset: null,
      sealed,
      ...codingOfPart(change, slack),
    });
  }

  /** Checks a few uploads, going on from where the last tick stopped. Returns the content ids of those that expired. */
  expire(isDue: (upload: ObjectRecord) => boolean): number[] {
    const expired: number[] = [];
    const uploads = this.records.list({
      space: 'upload',
      prefix: '',
      limit: UPLOADS_PER_TICK,
      ...this.cursor.value,
    });
    let [seen, parts] = [0, 0];
    for (const upload of uploads) {
      if (parts >= MAX_PARTS) break;
      seen++;
      if (!isDue(upload)) continue;
      parts += upload.parts?.count ?? 0;
      this.parts.deleteAll(upload);
      this.records.replace(upload, undefined);
      expired.push(upload.created);
    }
    const last = seen < uploads.length || seen === UPLOADS_PER_TICK ? uploads[seen - 1] : undefined;
    if (last || this.cursor.value.after !== '')
      Object.assign(this.cursor.edit(), { after: last?.key ?? '', afterNumber: last?.slot?.[1] ?? 0 });
    return expired;
  }
}
