// The rows of an upload's parts follow its record, and an upload that is abandoned expires.
import { type ChangeCommand, MAX_PARTS } from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import type { RowStore } from '../storage/row-store.js';
import { plainForm } from '../storage/rows.js';
import { Cell } from '../storage/table.js';
import type { Parts } from './parts.js';
import type { Records } from './records.js';
import type { Moment, Subjects } from './transition.js';

/** The last upload that was looked at for having expired. */
export const EXPIRY_FORM = plainForm(z.strictObject({ after: z.string(), afterNumber: z.number() }));
const UPLOADS_PER_TICK = 64;

export class Uploads {
  private readonly cursor: Cell<{ after: string; afterNumber: number }>;

  constructor(
    store: RowStore,
    row: string,
    private readonly records: Records,
    private readonly parts: Parts,
  ) {
    this.cursor = new Cell(store, row, EXPIRY_FORM, { after: '', afterNumber: 0 });
  }

  /** Call it for each admitted change. */
  follow(change: ChangeCommand, { record, source, parts }: Subjects, { version, time, slack }: Moment): void {
    const { operation, sealed = null, compact, depth = slack, moved } = change;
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
      maskedDepth: compact ? depth : null,
    });
  }

  /** Looks at a few, going on from where the last tick stopped. Returns the content that has expired. */
  expire(epoch: number, mayExpire: (key: string) => boolean): number[] {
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
      if (!upload.expiry || upload.expiry.epoch >= epoch || !mayExpire(upload.key)) continue;
      parts += upload.parts?.count ?? 0;
      this.parts.deleteAll(upload);
      this.records.delete(upload);
      expired.push(upload.created);
    }
    const last = seen < uploads.length || seen === UPLOADS_PER_TICK ? uploads[seen - 1] : undefined;
    if (last || this.cursor.value.after !== '')
      Object.assign(this.cursor.edit(), { after: last?.key ?? '', afterNumber: last?.slot?.[1] ?? 0 });
    return expired;
  }
}
