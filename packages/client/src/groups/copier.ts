// Copies one object, upload or bucket to the target of a move, coded anew for the target's shape, or deletes the copy if
// the original is gone. It always reads the source as it is now, so running it again does no harm.
import {
  type Address,
  describeAddress,
  isUsersAddress,
  isWithheld,
  MAX_PAGE_ENTRIES,
  type Moved,
  type ObjectRecord,
  originOf,
  type PartRecord,
  quote,
  RdcdsError,
  SINCE_FORMAT,
  type Slot,
  stampOf,
  versionOf,
  withoutUndefined,
} from '@rdcds/protocol';
import type { Label } from '../attributes/label.js';
import { WINDOW } from '../calls/concurrency.js';
import { retry } from '../calls/retry.js';
import { Task } from '../calls/task.js';
import { WHOLE } from '../catalog/records.js';
import { makeChange } from '../changing/change.js';
import { Input } from '../changing/input.js';
import { commitRecipe, partRecipe, putRecipe, type Recipe } from '../changing/recipes.js';
import { vectorCopyRecipe } from '../changing/vector-recipes.js';
import { ObjectReader } from '../reading/object-reader.js';
import { VersionGone } from '../reading/object-shares.js';
import type { ClusterClient } from './cluster-client.js';

const NOTHING = { version: 0, stamp: 0, origin: 0, modified: 0, contributions: 0, isClosed: false };
const NO_CONTRIBUTORS: Pick<ObjectRecord, 'contributors' | 'repeats'> = {};

export interface CopyOptions {
  move: number;
  verify: number;
  /** The copies may have a secrecy as low as this. */
  secrecy: number | undefined;
  signal: AbortSignal;
  /** Called before bytes are sent. It may delay them, to limit the bandwidth. */
  pace(bytes: number): Promise<void>;
}

/** Throws if the object cannot be moved to a group with this slack. Else returns the least secrecy of its copy. */
export function checkMovable(record: ObjectRecord, slack: number, lowered: number | undefined): number {
  const { key, secrecy, sealed } = record;
  if (isWithheld(record)) {
    throw new RdcdsError(
      'CONFLICT',
      `Vector ${quote(key)} cannot be read until it is closed, and so cannot be moved. Close or delete it, or move the keys around it with \`rdcds group move\`.`,
    );
  }
  const hasNothingToHide =
    record.history?.isMarker || (!isUsersAddress(record) && sealed === undefined && !record.parts?.count);
  const least = hasNothingToHide ? 0 : Math.min(secrecy, lowered ?? secrecy);
  if (least <= slack) return least;
  throw new RdcdsError(
    'INVALID_ARGUMENT',
    `The ${describeAddress(record)} has secrecy ${secrecy}, and its new group's shape allows ${slack}. Pass --secrecy ${slack} to lower it.`,
  );
}

export class Copier {
  constructor(
    private readonly source: ClusterClient,
    private readonly target: ClusterClient,
    private readonly options: CopyOptions,
  ) {}

  async sync({ key, slot }: Address): Promise<void> {
    const { verify, signal } = this.options;
    const { cluster, catalog, ids } = this.source;
    const task = new Task(cluster.runtime, ids.next(), { signal });
    const tryOnce = async (): Promise<void> => {
      const { record } = await catalog.lookUp(key, { slot, range: WHOLE, verify, check: task.check });
      await (record ? this.copy(task, record) : this.remove(key, slot ?? undefined));
    };
    try {
      await retry(task, tryOnce);
    } catch (error) {
      throw error instanceof RdcdsError ? error.within(`Moving ${quote(key)}`, { details: { key } }) : error;
    } finally {
      task.end();
    }
  }

  private async copy(task: Task, record: ObjectRecord): Promise<void> {
    const { key, slot, vector, parts, masked = 0, size } = record;
    const least = checkMovable(record, this.target.cluster.shape.slack, this.options.secrecy);
    const reader = new ObjectReader(this.source, task, record, this.options.verify);
    try {
      const { attributes, computed } = await this.source.labels.open(record, record.sealed);
      const label = { attributes, computed: record.computed ? computed : {} };
      const write = (recipe: Recipe): Promise<void> =>
        this.write(key, recipe, this.movedOf(record), least, label);
      if (slot?.[0] === 'bucket') return await write(commitRecipe({ kind: 'label', computedStamp: 0 }, slot));
      if (slot?.[0] === 'upload') return await this.copyUpload(record, reader, least, label);
      if (parts && record.computed) return await this.copyInParts(record, reader, least, label);
      // An object of parts whose bytes have changed is copied in one piece. The copy is compact only if every part was,
      // since bytes that were hidden by noise must not end up under a mask alone.
      const isCompact = masked > 0 && masked >= (parts?.bytes ?? 0);
      const input = await this.bytesOf(reader, 0, size);
      await write({
        ...(vector ? vectorCopyRecipe(input, vector, record) : putRecipe(input, isCompact)),
        slot,
      });
    } finally {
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
    let held = copy ? await this.partsOf(this.target, copy) : [];
    // An upload without an expiry is a leftover of `copyInParts`, from a mover that died. It is replaced, not continued.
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
      commitRecipe({ kind: 'complete', upload, parts: chosen }, record.slot),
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
      const input = await this.bytesOf(reader, start - size, start);
      const moved = { ...this.movedOf(record), version, modified };
      await this.write(
        record.key,
        partRecipe(input, maskedDepth !== null, slot, number),
        moved,
        least,
        await this.source.labels.read(record, sealed),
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
    const { labels } = this.target;
    try {
      const sealer = label && labels.sealerOf(label);
      await makeChange(
        this.target,
        key,
        { signal: this.options.signal },
        { ...recipe, moved, minSecrecy },
        sealer,
      );
    } finally {
      recipe.input?.close();
    }
  }

  private movedOf(record: ObjectRecord): Moved {
    const { modified, vector, history, lock } = record;
    const writer = this.target.catalog.hasFormat(SINCE_FORMAT.trail) ? record.writer : undefined;
    const { contributors, repeats } = this.target.catalog.hasFormat(SINCE_FORMAT.sumRules)
      ? record
      : NO_CONTRIBUTORS;
    return {
      move: this.options.move,
      version: versionOf(record),
      stamp: stampOf(record),
      origin: originOf(record),
      modified,
      contributions: vector?.contributions ?? 0,
      isClosed: Boolean(vector?.closed),
      ...withoutUndefined({ history, lock, writer, contributors, repeats }),
    };
  }

  private async bytesOf(reader: ObjectReader, start: number, end: number): Promise<Input> {
    const { pace } = this.options;
    async function* paced(): AsyncGenerator<Buffer> {
      for await (const chunk of reader.chunks(start, end, WINDOW / 2)) {
        await pace(chunk.length);
        yield chunk;
      }
    }
    const input = new Input(paced());
    await input.hold(this.source.coder.layout.segmentBytes);
    return input;
  }

  /** Throws `VersionGone` unless the parts are still those of `record`, since the reader reads that version. */
  private async partsOf(
    { catalog }: ClusterClient,
    record: ObjectRecord,
    verify?: number,
  ): Promise<PartRecord[]> {
    const { key, created, version, slot } = record;
    const parts: PartRecord[] = [];
    for (let after: number | undefined = 0; after !== undefined; ) {
      const page = await catalog.parts({ key, created, after, limit: MAX_PAGE_ENTRIES, local: true }, verify);
      if (!page || page.isComplete === (slot?.[0] === 'upload')) throw new VersionGone(key);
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
