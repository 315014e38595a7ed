// Makes what the target holds at one address the same as the source's, coded anew for its shape. It reads the source
// as it is now, so to run it again does no harm.
import {
  type Address,
  describeAddress,
  isWithheld,
  MAX_PAGE_ENTRIES,
  type Moved,
  messageOf,
  type ObjectRecord,
  originOf,
  type PartRecord,
  quote,
  RdcdsError,
  type Slot,
  stampOf,
  versionOf,
} from '@rdcds/protocol';
import type { Label } from '../attributes/label.js';
import type { Recipe } from '../changes/changes.js';
import { commitRecipe, partRecipe, putRecipe, vectorCopyRecipe } from '../changes/recipes.js';
import { Source } from '../changes/source.js';
import { mapAhead, WINDOW } from '../concurrency.js';
import { ObjectReader } from '../reads/object-reader.js';
import { VersionGone } from '../reads/share-source.js';
import { WHOLE } from '../records.js';
import type { Session } from '../session.js';
import { Task } from '../task.js';

const TRIES = 4;
const NOTHING = { version: 0, stamp: 0, origin: 0, modified: 0, contributions: 0, isClosed: false };

export interface CopyOptions {
  move: number;
  verify: number;
  /** What an object that has more may be lowered to. */
  secrecy: number | undefined;
  signal: AbortSignal;
  /** Told of bytes before they are sent, and may hold them back. */
  pace(bytes: number): Promise<void>;
}

/** Throws if the object cannot be moved to a group with this slack. Else returns the least secrecy of its copy. */
export function checkMovable(record: ObjectRecord, slack: number, lowered: number | undefined): number {
  const { key, secrecy, slot, sealed } = record;
  if (isWithheld(record)) {
    throw new RdcdsError(
      'CONFLICT',
      `Vector ${quote(key)} cannot be read until it is closed, and so cannot be moved. Close or delete it, or move the keys around it with \`rdcds group move\`.`,
    );
  }
  const hasNothingToHide = slot !== undefined && sealed === undefined && !record.parts?.count;
  const least = hasNothingToHide ? 0 : Math.min(secrecy, lowered ?? secrecy);
  if (least <= slack) return least;
  throw new RdcdsError(
    'INVALID_ARGUMENT',
    `The ${describeAddress(record)} has secrecy ${secrecy}, and its new group's shape allows ${slack}. Pass --secrecy ${slack} to lower it.`,
  );
}

export class Copier {
  constructor(
    private readonly source: Session,
    private readonly target: Session,
    private readonly options: CopyOptions,
  ) {}

  async sync({ key, slot }: Address): Promise<void> {
    const { verify, signal } = this.options;
    for (let tries = 1; ; tries++) {
      const lookup = { slot, range: WHOLE, verify, check: (): void => signal.throwIfAborted() };
      const { record } = await this.source.catalog.lookUp(key, lookup);
      try {
        return await (record ? this.copy(record) : this.remove(key, slot ?? undefined));
      } catch (error) {
        if (error instanceof VersionGone && tries < TRIES) continue;
        if (!(error instanceof RdcdsError) || error.message.includes(quote(key))) throw error;
        throw new RdcdsError(error.code, `Moving ${quote(key)}: ${messageOf(error)}`, { cause: error });
      }
    }
  }

  private async copy(record: ObjectRecord): Promise<void> {
    const { key, slot, vector, parts, masked = 0, size } = record;
    const task = new Task(this.source.ids.next(), { signal: this.options.signal });
    const least = checkMovable(record, this.target.cluster.shape.slack, this.options.secrecy);
    const reader = new ObjectReader(this.source, task, record, this.options.verify);
    try {
      const { attributes, computed } = await this.source.labels.open(record, record.sealed);
      const label = { attributes, computed: record.computed ? computed : {} };
      const write = (recipe: Recipe): Promise<void> =>
        this.write(key, recipe, this.movedOf(record), least, label);
      if (slot?.[0] === 'bucket') return await write(commitRecipe({ kind: 'label', computedStamp: 0 }, slot));
      if (slot) return await this.copyUpload(record, reader, least, label);
      if (parts && record.computed) return await this.copyInParts(record, reader, least, label);
      // Once its bytes have changed its parts no longer show, and none that had noise may be given a mask.
      const isCompact = masked > 0 && masked >= (parts?.bytes ?? 0);
      const source = await this.bytesOf(reader, 0, size);
      await write(
        vector
          ? vectorCopyRecipe(this.target.coder, source, vector)
          : putRecipe(this.target, source, isCompact),
      );
    } finally {
      task.end();
      reader.close();
    }
  }

  /** Only the parts that the target lacks are sent. */
  private async copyUpload(
    record: ObjectRecord,
    reader: ObjectReader,
    least: number,
    label: Label,
  ): Promise<void> {
    const { key, expiry } = record;
    const parts = await this.partsOf(this.source, record, this.options.verify);
    const copy = await this.localUpload(key, originOf(record));
    let held = copy ? await this.partsOf(this.target, copy, 0) : [];
    // What a dead mover left of a completed object has the same slot, with other numbers.
    if (copy?.expiry?.afterEpochs === 0 || !copy) {
      const { epochMs } = this.source.cluster;
      const epochs = Math.ceil(((expiry?.afterEpochs ?? 0) * epochMs) / this.target.cluster.epochMs);
      await this.begin(record, Math.max(1, epochs), least, label);
      held = [];
    }
    const versions = new Map(held.map(({ number, version }) => [number, version]));
    await this.sendParts(record, reader, least, parts, (part) => versions.get(part.number) !== part.version);
  }

  private async copyInParts(
    record: ObjectRecord,
    reader: ObjectReader,
    least: number,
    label: Label,
  ): Promise<void> {
    const { key } = record;
    const parts = await this.partsOf(this.source, record, this.options.verify);
    const upload = originOf(record);
    await this.begin(record, 0, least, { attributes: {}, computed: {} });
    try {
      await this.sendParts(record, reader, least, parts, () => true);
    } catch (error) {
      if (error instanceof VersionGone) await this.remove(key, ['upload', upload]);
      throw error;
    }
    const chosen = parts.map(({ number, version }): [number, number] => [number, version]);
    await this.write(
      key,
      commitRecipe({ kind: 'complete', upload, parts: chosen }),
      this.movedOf(record),
      least,
      label,
    );
  }

  private begin(
    record: ObjectRecord,
    expiresAfterEpochs: number,
    least: number,
    label: Label,
  ): Promise<void> {
    const recipe = commitRecipe({ kind: 'begin', expiresAfterEpochs }, ['upload', originOf(record)]);
    return this.write(record.key, recipe, this.movedOf(record), least, label);
  }

  private async sendParts(
    record: ObjectRecord,
    reader: ObjectReader,
    least: number,
    parts: readonly PartRecord[],
    isWanted: (part: PartRecord) => boolean,
  ): Promise<void> {
    const slot: Slot = ['upload', originOf(record)];
    let start = 0;
    for (const part of parts) {
      const { number, size, version, modified, sealed, maskedDepth } = part;
      start += size;
      if (!isWanted(part)) continue;
      const put = putRecipe(
        this.target,
        await this.bytesOf(reader, start - size, start),
        maskedDepth !== null,
      );
      const moved = { ...this.movedOf(record), version, modified };
      await this.write(
        record.key,
        partRecipe(put, slot, number),
        moved,
        least,
        await this.source.labels.open(record, sealed),
      );
    }
  }

  private remove(key: string, slot: Slot | undefined): Promise<void> {
    return this.write(
      key,
      commitRecipe({ kind: 'delete' }, slot),
      { ...NOTHING, move: this.options.move },
      0,
    );
  }

  private async write(
    key: string,
    recipe: Recipe,
    moved: Moved,
    minSecrecy: number,
    label?: Label,
  ): Promise<void> {
    const { changes, labels } = this.target;
    try {
      const sealer = label && labels.sealerOf(label);
      await changes.make(key, { signal: this.options.signal }, { ...recipe, moved, minSecrecy, sealer });
    } finally {
      recipe.source?.close();
    }
  }

  private movedOf(record: ObjectRecord): Moved {
    const { modified, vector } = record;
    return {
      move: this.options.move,
      version: versionOf(record),
      stamp: stampOf(record),
      origin: originOf(record),
      modified,
      contributions: vector?.contributions ?? 0,
      isClosed: Boolean(vector?.closed),
    };
  }

  private async bytesOf(reader: ObjectReader, start: number, end: number): Promise<Source> {
    const chunks = mapAhead(reader.placement.spans(start, end), WINDOW / 2, async (span) => {
      await this.options.pace(span.end - span.start);
      const chunk = Buffer.allocUnsafeSlow(span.end - span.start);
      await reader.readInto(span, () => chunk);
      return chunk;
    });
    const source = new Source(chunks);
    await source.hold(this.source.coder.layout.segmentBytes);
    return source;
  }

  /** They must be those of `record`'s version, which the reader's extents are. */
  private async partsOf({ catalog }: Session, record: ObjectRecord, verify: number): Promise<PartRecord[]> {
    const { key, created, version, slot } = record;
    const parts: PartRecord[] = [];
    for (let after: number | undefined = 0; after !== undefined; ) {
      const page = await catalog.parts({ key, created, after, limit: MAX_PAGE_ENTRIES, local: true }, verify);
      if (!page || page.isComplete === Boolean(slot)) throw new VersionGone(key);
      parts.push(...page.parts);
      after = page.parts[MAX_PAGE_ENTRIES - 1]?.number;
    }
    if (parts.length !== record.parts?.count || parts.some((part) => part.version > version))
      throw new VersionGone(key);
    return parts;
  }

  private async localUpload(key: string, number: number): Promise<ObjectRecord | undefined> {
    const query = { space: 'upload', prefix: key, after: key, afterNumber: number - 1, pageSize: 1 } as const;
    for await (const record of this.target.catalog.records(query))
      return record.key === key && record.slot?.[1] === number ? record : undefined;
    return undefined;
  }
}
