// Stores the trail. Entries are numbered in the order of the log. A row for each would cost more than a small read does,
// so they are stored in bulk. The newest are the tail, in rows of a few entries. A full tail is sorted by key and becomes
// a run, in which a query for a prefix reads only the pages that can hold it. Old runs are dropped whole.
import {
  type Answer,
  type Call,
  type Command,
  countLeading,
  DAY_MS,
  KIB,
  MAX_GROUPS,
  MAX_TRAIL_PAGE_ENTRIES,
  type Rejection,
  type TrailRow,
  type trailRowSchema,
  withoutUndefined,
} from '@rdcds/protocol';
import * as z from 'zod';
import { numberKey, PAST_ALL_KEYS, plainForm } from '../storage/rows.js';
import type { Cell, Table } from '../storage/table.js';
import type { LogCommand } from './entries.js';
import type { CatalogTables } from './tables.js';

// These decide where runs begin and end. They are part of the format, since a client compares the nodes' answers.
const RUN_ENTRIES = 8192;
const PAGE_ENTRIES = 128;
const TAIL_ROW_ENTRIES = 32;
const RUNS_DROPPED_PER_TICK = 8;
/** An answer ends once it has taken this much work, counted in entries, or has this many bytes of text. */
const WORK_PER_ANSWER = 4 * RUN_ENTRIES;
const ANSWER_BYTES = 512 * KIB;

const stateSchema = z.strictObject({
  /** The number of the first entry that is kept, of the first in the tail, and of the next. */
  first: z.number(),
  tailStart: z.number(),
  length: z.number(),
  /** The cluster's time at the first tick that found entries in the tail. */
  tailSince: z.number().nullable(),
  /** For each drained cluster whose entries are here: how far its own trail has been copied. */
  copied: z.array(z.tuple([z.string(), z.number()])),
  /** For each node, the id of its last report of reads. */
  lastReports: z.array(z.tuple([z.number(), z.number()])),
});

/** `bounds` has the first and last key of each page. `newest` is the latest time in it, and `closed` when it was made. */
const runSchema = z.strictObject({
  end: z.number(),
  newest: z.number(),
  closed: z.number(),
  bounds: z.array(z.tuple([z.string(), z.string()])),
});
type Run = z.infer<typeof runSchema>;

/** Entries were checked when they came through the log, so a row is checked only for its outline. */
const entrySchema = z.tuple([
  z.number(),
  z.string(),
  z.string(),
  z.string(),
  z.unknown().optional(),
]) as unknown as typeof trailRowSchema;
type Numbered = [number: number, entry: TrailRow];

export class Trail {
  private readonly cell: Cell<z.infer<typeof stateSchema>>;
  private readonly tailRows: Table<TrailRow[]>;
  /** By the number of the run's last entry, so that a scan from any number starts with the run that has it. */
  private readonly runs: Table<Run>;
  private readonly pages: Table<Numbered[]>;
  /** The tail's last row, which is not full. The others are not kept in memory, where they would burden the collector. */
  private openRow: TrailRow[];
  private isOpenRowChanged = false;

  constructor(
    private readonly tables: CatalogTables,
    private readonly clock: { readonly time?: number | undefined },
  ) {
    const initial = { first: 0, tailStart: 0, length: 0, tailSince: null, copied: [], lastReports: [] };
    this.cell = tables.cell('trailState', plainForm(stateSchema), initial);
    this.tailRows = tables.table('trailTail', plainForm(z.array(entrySchema)));
    this.runs = tables.table('trailRuns', plainForm(runSchema));
    this.pages = tables.table('trailPages', plainForm(z.array(z.tuple([z.number(), entrySchema]))));
    const inOpenRow = this.tailLength % TAIL_ROW_ENTRIES;
    this.openRow = inOpenRow > 0 ? [...this.tailRowAt(this.tailLength - inOpenRow)] : [];
    if (this.openRow.length !== inOpenRow) this.missing();
  }

  private get tailLength(): number {
    return this.cell.value.length - this.cell.value.tailStart;
  }

  get end(): Answer<'trailEnd'> {
    const { length, copied } = this.cell.value;
    return { length, copied };
  }

  add(entry: TrailRow): void {
    if (!this.isOpenRowChanged) this.tables.store.postpone(this.writeOpenRow);
    this.isOpenRowChanged = true;
    this.cell.edit().length++;
    if (this.openRow.push(entry) < TAIL_ROW_ENTRIES) return;
    this.tailRows.put(numberKey(this.tailLength - TAIL_ROW_ENTRIES), this.openRow);
    this.openRow = [];
    if (this.tailLength === RUN_ENTRIES) this.closeTail();
  }

  /** A proposal may be sent twice, and must not add its reads twice. A node has only one report under way. */
  addReads({ node, id, reads }: LogCommand & { type: 'reads' }): void {
    const lastReports = new Map(this.cell.value.lastReports);
    if (lastReports.get(node) === id) return;
    this.cell.edit().lastReports = [...lastReports.set(node, id)];
    for (const [time, by, key] of reads) this.add([time, by, 'read', key]);
  }

  /** Takes over a page of the trail of a group that has been drained. */
  addCopies({ source, after, next, entries }: Command & { type: 'trail' }): Rejection | undefined {
    const copied = new Map(this.cell.value.copied);
    if (after !== (copied.get(source) ?? 0))
      return { code: 'STALE', message: 'That page is copied already.' };
    copied.set(source, next);
    for (const [, , , , { origin = source } = {}] of entries) copied.set(origin, copied.get(origin) ?? 0);
    if (copied.size > MAX_GROUPS) return { code: 'INVALID_ARGUMENT', message: 'That is too many groups.' };
    this.cell.edit().copied = [...copied];
    for (const [time, by, action, key, facts] of entries)
      this.add([time, by, action, key, withoutUndefined({ ...facts, origin: facts?.origin ?? source })]);
    return undefined;
  }

  /** Call it at each tick. A tail that fills slowly is closed early, so that it can age too. */
  expire(keepMs: number): void {
    const { time } = this.clock;
    const { first, tailStart, tailSince } = this.cell.value;
    if (time === undefined) return;
    if (tailSince === null && this.tailLength > 0) this.cell.edit().tailSince = time;
    if (tailSince !== null && time - tailSince > Math.min(DAY_MS, keepMs)) this.closeTail();
    if (first === tailStart) return;
    for (const [key, run] of this.runs.scan('', RUNS_DROPPED_PER_TICK)) {
      if (time - run.closed <= keepMs) return;
      for (const page of run.bounds.keys()) this.pages.delete(pageKey(run, page));
      this.runs.delete(key);
      this.cell.edit().first = run.end;
    }
  }

  /** The entries from `after` on whose keys have one of the prefixes. Every node that has `through` answers alike. */
  page(call: Call<'trail'>, prefixes: readonly string[]): Answer<'trail'> {
    const { through, since, by, origin } = call;
    const { first, tailStart } = this.cell.value;
    const entries: TrailRow[] = [];
    let [next, work, bytes] = [Math.max(call.after, first), 0, 0];
    const scanRuns = this.runs.scanner('', PAST_ALL_KEYS);
    while (next < through && work < WORK_PER_ANSWER) {
      const run = next < tailStart ? (scanRuns(numberKey(next), 1)[0]?.[1] ?? this.missing()) : undefined;
      const found = (
        run
          ? this.searchRun(run, prefixes, since)
          : this.readTail().filter(([, entry]) => hasPrefix(entry, prefixes))
      ).filter(([number, [time]]) => number >= next && number < through && time >= since);
      for (const [number, entry] of found) {
        if (entries.length === MAX_TRAIL_PAGE_ENTRIES || bytes > ANSWER_BYTES)
          return { entries, next: number };
        if ((by !== null && entry[1] !== by) || (origin !== null && (entry[4]?.origin ?? '') !== origin))
          continue;
        entries.push(entry);
        bytes += Buffer.byteLength(entry[1] + entry[3]) + (entry[4] ? KIB / 2 : 0);
      }
      work += PAGE_ENTRIES + found.length;
      next = run?.end ?? through;
    }
    return { entries, next: Math.min(next, through) };
  }

  private readTail(): Numbered[] {
    const { tailStart } = this.cell.value;
    const entries: Numbered[] = [];
    const fullLength = this.tailLength - this.openRow.length;
    for (let at = 0; at <= fullLength; at += TAIL_ROW_ENTRIES)
      for (const entry of at < fullLength ? this.tailRowAt(at) : this.openRow)
        entries.push([tailStart + entries.length, entry]);
    return entries.length === this.tailLength ? entries : this.missing();
  }

  private tailRowAt(index: number): TrailRow[] {
    return this.tailRows.get(numberKey(index)) ?? this.missing();
  }

  private searchRun(run: Run, prefixes: readonly string[], since: number): Numbered[] {
    const { bounds, newest } = run;
    const pages = new Set<number>();
    for (const prefix of newest < since ? [] : prefixes) {
      const start = countLeading(bounds.length, (page) => (bounds[page]?.[1] ?? '') < prefix);
      const end = countLeading(
        bounds.length,
        (page) => (bounds[page]?.[0] ?? '').slice(0, prefix.length) <= prefix,
      );
      for (let page = start; page < end; page++) pages.add(page);
    }
    return [...pages]
      .flatMap((page) => this.pages.get(pageKey(run, page)) ?? this.missing())
      .filter(([, entry]) => hasPrefix(entry, prefixes))
      .sort(([a], [b]) => a - b);
  }

  private closeTail(): void {
    const { length } = this.cell.value;
    const sorted = this.readTail();
    // Destructuring here would take several times as long as the comparison.
    sorted.sort((a, b) => (a[1][3] < b[1][3] ? -1 : a[1][3] > b[1][3] ? 1 : 0));
    const newest = sorted.reduce((latest, numbered) => Math.max(latest, numbered[1][0]), 0);
    const run: Run = { end: length, newest, closed: this.clock.time ?? newest, bounds: [] };
    for (let at = 0; at < sorted.length; at += PAGE_ENTRIES) {
      const page = sorted.slice(at, at + PAGE_ENTRIES);
      this.pages.put(pageKey(run, run.bounds.length), page);
      run.bounds.push([page[0]?.[1][3] ?? '', page.at(-1)?.[1][3] ?? '']);
    }
    this.runs.put(numberKey(length - 1), run);
    for (let at = 0; at < sorted.length; at += TAIL_ROW_ENTRIES) this.tailRows.delete(numberKey(at));
    Object.assign(this.cell.edit(), { tailStart: length, tailSince: null });
    this.openRow = [];
  }

  private readonly writeOpenRow = (): void => {
    const { openRow } = this;
    this.isOpenRowChanged = false;
    if (openRow.length > 0) this.tailRows.put(numberKey(this.tailLength - openRow.length), [...openRow]);
  };

  private missing(): never {
    return this.tables.store.failAsDamaged('a row of the trail is missing');
  }
}

function pageKey({ end }: Run, page: number): string {
  return numberKey(end) + numberKey(page);
}

function hasPrefix([, , , key]: TrailRow, prefixes: readonly string[]): boolean {
  return prefixes.some((prefix) => key.startsWith(prefix));
}
