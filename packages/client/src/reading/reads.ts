// A read looks up a record, and decodes that one version from whichever nodes can serve it. It gives all the bytes of its
// range or fails: no share is decoded unless its version and checksums are right.
//
// Each method here is one try at one group. The caller starts it over if it throws a `Setback`.
import { Readable } from 'node:stream';
import {
  type Address,
  countedOf,
  isWithheld,
  MAX_OBJECT_BYTES,
  type ObjectRecord,
  Placement,
  quote,
  RdcdsError,
  SINCE_FORMAT,
  versionOf,
  wrongType,
} from '@rdcds/protocol';
import { versionIdFrom } from '../api/arguments.js';
import type { GetOptions, ReadOptions, VerifyOptions } from '../api/options.js';
import type { ReadResult, StreamResult, VectorResult } from '../api/results.js';
import { forEachConcurrently } from '../calls/concurrency.js';
import type { Task } from '../calls/task.js';
import { errorOf, existing, outOfRange, versionIdField } from '../catalog/records.js';
import { checkLevel, type Level, recordLevel } from '../connecting/levels.js';
import type { ShareContext } from '../shares/context.js';
import { Md5Check, type StatOf, withMd5Check } from './md5-check.js';
import { ObjectReader } from './object-reader.js';
import { Peeks } from './peeks.js';
import { resultBuffer } from './result-buffer.js';
import { sumOf } from './sum.js';

/** A read whose record is known, of the bytes [start, end). */
interface Opened {
  reader: ObjectReader;
  start: number;
  end: number;
  window: number;
  /** The read is of the whole object at `verify: 'auto'`, so its MD5 can be checked if no node is spare. */
  mayUseMd5: boolean;
}

interface Request extends Omit<GetOptions, 'verify'> {
  verify?: Level | undefined;
}

export class Reads {
  constructor(private readonly context: ShareContext) {}

  async get(task: Task, key: string, options: GetOptions, statOf: StatOf): Promise<ReadResult> {
    const opened = await this.open(task, { key }, options, 'bytes');
    const { record, data } = await readAll(task, opened, options.into);
    if (opened.mayUseMd5 && !task.isVerified) (await Md5Check.of(record, statOf))?.update(data).finish();
    return {
      data,
      version: versionOf(record),
      size: record.size,
      verified: task.isVerified,
      cost: task.cost,
      ...versionIdField(record),
    };
  }

  /** Reads one of the store's own objects, such as a sealing key. */
  async getWithRecord(
    task: Task,
    address: Address,
    verify: Level,
  ): Promise<{ record: ObjectRecord; data: Uint8Array }> {
    return readAll(task, await this.open(task, address, { verify }, 'bytes'));
  }

  async getVector(task: Task, key: string, options: VerifyOptions): Promise<VectorResult> {
    const { record, data } = await readAll(task, await this.open(task, { key }, options, 'vector'));
    return {
      ...sumOf(record, data),
      version: versionOf(record),
      verified: task.isVerified,
      cost: task.cost,
    };
  }

  /** The task ends when the stream closes. */
  async getStream(task: Task, key: string, options: ReadOptions, statOf: StatOf): Promise<StreamResult> {
    const { reader, start, end, window, mayUseMd5 } = await this.open(task, { key }, options, 'bytes');
    const { record } = reader;
    const chunks = reader.chunks(start, end, window);
    const stream = Readable.from(mayUseMd5 ? withMd5Check(chunks, task, record, statOf) : chunks, {
      objectMode: false,
    });
    // The stream's own `signal` option would fail it with an `AbortError`. Every other call fails with the signal's reason.
    const { signal } = options;
    const onAbort = (): void => void stream.destroy(signal?.reason);
    signal?.addEventListener('abort', onAbort);
    stream.once('close', () => {
      signal?.removeEventListener('abort', onAbort);
      task.end();
      reader.close();
    });
    return {
      stream,
      version: versionOf(record),
      size: record.size,
      get verified() {
        return task.isVerified && task.doneBytes === end - start;
      },
      get cost() {
        return task.cost;
      },
      stat: () => statOf(record),
      ...versionIdField(record),
    };
  }

  private async open(
    task: Task,
    { key, slot }: Address,
    request: Request,
    type: 'bytes' | 'vector',
  ): Promise<Opened> {
    const { cluster, catalog, coder } = this.context;
    const { offset: start = 0, length = MAX_OBJECT_BYTES, verify = catalog.verify } = request;
    const end = Math.min(start + length, MAX_OBJECT_BYTES);
    const [vector, versionId] = [type === 'vector', versionIdFrom(request.versionId)];
    checkLevel(cluster.shape, verify);
    if (verify === 0) task.isVerified = false;
    await cluster.probeStale({ isForRead: true });
    const mayPeek = !slot && versionId === undefined && catalog.hasFormat(SINCE_FORMAT.peeks);
    const peeks = mayPeek ? new Peeks(cluster, task, { key, vector, start, end }, verify) : undefined;
    const lookUp = async (): Promise<{ record: ObjectRecord | undefined }> => {
      const options = { slot, versionId, verify: recordLevel(cluster.shape, verify), check: task.check };
      const found = await catalog.lookUp(key, { ...options, range: [start, end] });
      task.blame(found.wrong);
      return found;
    };
    const find = async (): Promise<ObjectReader> => {
      const found = (await peeks?.agreed) ?? (await lookUp());
      const record = existing({ key, slot, versionId }, found.record ?? undefined);
      checkReadable(record, vector, start);
      const peeked = await peeks?.sharesOf(record, new Placement(coder.layout, record));
      task.check();
      return new ObjectReader(this.context, task, record, verify, peeked);
    };
    const reader = await find().finally(() => peeks?.end());
    const { record } = reader;
    return {
      reader,
      start,
      end: Math.min(end, record.size),
      window: task.window ?? cluster.window,
      mayUseMd5: verify === 'auto' && start === 0 && end >= record.size,
    };
  }
}

function checkReadable(record: ObjectRecord, asVector: boolean, start: number): void {
  const { key, vector } = record;
  if (asVector !== Boolean(vector)) throw errorOf(wrongType(record));
  if (isWithheld(record)) {
    throw new RdcdsError(
      'FORBIDDEN',
      `Vector ${quote(key)} can be read only once it is closed. It has ${countedOf(record)} contributions that count, and closing needs ${vector?.minContributions}.`,
      { details: { key } },
    );
  }
  if (start > record.size) throw outOfRange(record, `Offset ${start} is past the end`);
}

/** Reads into one buffer, and closes the reader. */
async function readAll(
  task: Task,
  { reader, start, end, window }: Opened,
  into?: Uint8Array,
): Promise<{ record: ObjectRecord; data: Uint8Array }> {
  try {
    const result = resultBuffer(reader.record.key, end - start, into);
    await forEachConcurrently(reader.placement.spans(start, end), window, async (span) => {
      await reader.readInto(span, () => result().subarray(span.start - start, span.end - start));
      task.progress(span.end - span.start, end - start);
    });
    return { record: reader.record, data: result() };
  } finally {
    reader.close();
  }
}
