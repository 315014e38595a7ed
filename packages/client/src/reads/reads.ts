// A read looks up a record, and decodes that one version from whichever nodes can serve it. It gives all the
// bytes of its range or fails: no share is decoded unless its version and checksums are right.
import { Readable } from 'node:stream';
import { canRead, maxVerify, planRead, unpackVector } from '@rdcds/coding';
import {
  type Address,
  isWithheld,
  MAX_OBJECT_BYTES,
  type ObjectRecord,
  quote,
  RdcdsError,
  versionOf,
  wrongType,
} from '@rdcds/protocol';
import type { Cluster } from '../cluster/cluster.js';
import { forEachConcurrently, mapAhead, WINDOW } from '../concurrency.js';
import type { GetOptions, ReadOptions, VerifyOptions } from '../options.js';
import { existing, outOfRange } from '../records.js';
import type { ReadResult, Stat, StreamResult, VectorResult } from '../results.js';
import { type Ids, Task } from '../task.js';
import { ObjectReader, type Peek } from './object-reader.js';
import { resultBuffer } from './result-buffer.js';
import { type ReaderParts, VersionGone } from './share-source.js';

const TRIES = 3;

/** The bytes [start, end) of an object. */
interface ByteRange {
  start: number;
  end: number;
}

interface Opened extends ByteRange {
  reader: ObjectReader;
}

interface OwnOptions extends GetOptions {
  /** The level of the look-up, where that can be higher than the shares'. */
  verifyRecord?: number;
}

interface Wanted extends ByteRange {
  key: string;
  vector: boolean;
}

export class Reads {
  private lastReadWasLarge = false;

  constructor(private readonly parts: ReaderParts & { ids: Ids }) {}

  async get(address: Address, options: OwnOptions): Promise<ReadResult> {
    const task = new Task(this.parts.ids.next(), options);
    const { record, data } = await task.complete(() => this.readWhole(task, address, options, false));
    return { data, version: versionOf(record), size: record.size, cost: task.cost };
  }

  async getVector(key: string, options: VerifyOptions): Promise<VectorResult> {
    const task = new Task(this.parts.ids.next(), options);
    const { record, data } = await task.complete(() => this.readWhole(task, { key }, options, true));
    const { vector } = record;
    if (!vector) throw new RdcdsError('INVALID_ARGUMENT', wrongType(record).message);
    return {
      values: unpackVector(vector.field, vector, data),
      contributions: vector.contributions,
      version: versionOf(record),
      cost: task.cost,
    };
  }

  async getStream(
    key: string,
    options: ReadOptions,
    statOf: (record: ObjectRecord) => Promise<Stat>,
  ): Promise<StreamResult> {
    const task = new Task(this.parts.ids.next(), options);
    const opened = await task.run(() => this.open(task, { key }, options, false));
    const { reader } = opened;
    const chunks = mapAhead(reader.placement.spans(opened.start, opened.end), WINDOW, async (span) => {
      // Taken late, since memory that waits for shares brings on full garbage collections.
      let chunk: Buffer | undefined;
      const targetOf = (): Buffer => (chunk ??= Buffer.allocUnsafeSlow(span.end - span.start));
      await reader.readInto(span, targetOf);
      task.progress(span.end - span.start, opened.end - opened.start);
      return targetOf();
    });
    const { signal } = options;
    const stream = Readable.from(chunks, { objectMode: false });
    // The stream's own `signal` option would hide the reason, with which every other call fails.
    const onAbort = (): void => void stream.destroy(signal?.reason);
    signal?.addEventListener('abort', onAbort);
    stream.once('close', () => {
      signal?.removeEventListener('abort', onAbort);
      task.end();
      reader.close();
    });
    return {
      stream,
      version: versionOf(reader.record),
      size: reader.record.size,
      get cost() {
        return task.cost;
      },
      stat: () => statOf(reader.record),
    };
  }

  private async readWhole(
    task: Task,
    address: Address,
    options: OwnOptions,
    vector: boolean,
  ): Promise<{ record: ObjectRecord; data: Uint8Array }> {
    for (let tries = 1; ; tries++) {
      const opened = await this.open(task, address, options, vector);
      const { reader } = opened;
      try {
        return { record: reader.record, data: await this.readOpened(task, opened, options.into) };
      } catch (error) {
        if (!(error instanceof VersionGone) || tries === TRIES) throw error;
        task.restart();
      } finally {
        reader.close();
      }
    }
  }

  private async readOpened(task: Task, opened: Opened, into: Uint8Array | undefined): Promise<Uint8Array> {
    const { reader, start: origin } = opened;
    const bytes = opened.end - origin;
    const result = resultBuffer(reader.record.key, bytes, into);
    await forEachConcurrently(reader.placement.spans(origin, opened.end), WINDOW, async (span) => {
      await reader.readInto(span, () => result().subarray(span.start - origin, span.end - origin));
      task.progress(span.end - span.start, bytes);
    });
    return result();
  }

  private async open(
    task: Task,
    { key, slot }: Address,
    options: OwnOptions,
    vector: boolean,
  ): Promise<Opened> {
    const { cluster, catalog, coder } = this.parts;
    const {
      offset: start = 0,
      length = MAX_OBJECT_BYTES,
      verify = catalog.verify,
      verifyRecord = verify,
    } = options;
    const end = Math.min(start + length, MAX_OBJECT_BYTES);
    checkLevel(cluster, verify);
    await cluster.probeStale();
    // Peeking saves a round trip but costs requests, which pays only for small reads. The last read predicts
    // this one.
    const peeks =
      this.lastReadWasLarge || slot || verify > 0
        ? undefined
        : startPeeks(cluster, task, { key, vector, start, end });
    const found = await catalog.lookUp(key, {
      slot,
      range: [start, end],
      verify: verifyRecord,
      check: task.check,
    });
    task.blame(found.wrong);
    const record = existing({ key, slot }, found.record);
    if (vector !== Boolean(record.vector))
      throw new RdcdsError('INVALID_ARGUMENT', wrongType(record).message);
    if (isWithheld(record)) {
      const { contributions, minContributions } = record.vector ?? {};
      throw new RdcdsError(
        'FORBIDDEN',
        `Vector ${quote(key)} can be read only once it is closed. It has ${contributions} contributions, and closing needs ${minContributions}.`,
      );
    }
    if (start > record.size) throw outOfRange(record, `Offset ${start} is past the end`);
    task.check();
    this.lastReadWasLarge = Math.min(end, record.size) - start > coder.layout.segmentBytes;
    return {
      reader: new ObjectReader(this.parts, task, record, verify, peeks),
      start,
      end: Math.min(end, record.size),
    };
  }
}

export function checkLevel({ shape }: Cluster, verify: number): void {
  const spare = maxVerify(shape, new Set()) ?? 0;
  if (verify > spare)
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Verify ${verify} is more than this shape allows, which is ${spare}.`,
    );
}

/** Asks for the first segment along with the record, so that a small read takes one round. */
function startPeeks(cluster: Cluster, task: Task, wanted: Wanted): Map<number, Peek> {
  const { shape, runtime } = cluster;
  const peeks = new Map<number, Peek>();
  const faults = cluster.suspects;
  cluster.refusers.reads.addTo(faults, 0, runtime.now());
  const dropouts = new Set(faults.keys());
  const { key, vector, start, end } = wanted;
  if (start >= end || !canRead(shape, dropouts)) return peeks;

  const { applied } = cluster.vitals;
  for (const [node, columns] of planRead(shape, dropouts).columns.entries()) {
    if (columns.length === 0) continue;
    const call = { key, id: task.id, vector, start, end, applied, columns };
    const answer = cluster.call(node, 'peek', call, { meter: task.meter, check: task.check });
    peeks.set(node, { columns, answer: answer.catch(() => undefined) });
  }
  return peeks;
}
