import { Readable } from 'node:stream';
import { unpackVector } from '@rdcds/coding';
import { isSealed, MAX_OBJECT_BYTES, type ObjectRecord, quote, RdcdsError, wrongType } from '@rdcds/protocol';
import { forEachConcurrently, mapAhead, WINDOW } from '../concurrency.js';
import type { GetOptions, ReadOptions, TransferOptions } from '../options.js';
import { existing, lookUp, outOfRange } from '../records.js';
import type { ReadResult, StreamResult, VectorResult } from '../results.js';
import type { Session } from '../session.js';
import { Task } from '../task.js';
import { ObjectReader, type Span, VersionGone } from './object-reader.js';
import { startPeeks } from './peek.js';
import { resultBuffer } from './result-buffer.js';

const TRIES = 3;

/** A byte range of one version. */
interface Opened extends Span {
  reader: ObjectReader;
}

export async function get(session: Session, key: string, options: GetOptions): Promise<ReadResult> {
  const task = new Task(session.newId(), options);
  const { record, data } = await task.complete(() => readWhole(session, task, key, options, false));
  return { data, version: record.version, size: record.size, cost: task.cost };
}

export async function getVector(
  session: Session,
  key: string,
  options: TransferOptions,
): Promise<VectorResult> {
  const task = new Task(session.newId(), options);
  const { record, data } = await task.complete(() => readWhole(session, task, key, {}, true));
  const { vector, version } = record;
  if (!vector) throw new RdcdsError('INVALID_ARGUMENT', wrongType(record).message);
  return {
    values: unpackVector(vector.field, vector, data),
    contributions: vector.contributions,
    version,
    cost: task.cost,
  };
}

export async function getStream(session: Session, key: string, options: ReadOptions): Promise<StreamResult> {
  const task = new Task(session.newId(), options);
  const opened = await task.run(() => open(session, task, key, options, false));
  const { reader } = opened;
  const chunks = mapAhead(spansOf(session, opened), WINDOW, async (span) => {
    const chunk = Buffer.allocUnsafeSlow(span.end - span.start);
    await reader.readInto(span, () => chunk);
    task.progress(chunk.length, opened.end - opened.start);
    return chunk;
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
    version: reader.record.version,
    size: reader.record.size,
    get cost() {
      return task.cost;
    },
  };
}

async function readWhole(
  session: Session,
  task: Task,
  key: string,
  options: GetOptions,
  vector: boolean,
): Promise<{ record: ObjectRecord; data: Uint8Array }> {
  for (let tries = 1; ; tries++) {
    const opened = await open(session, task, key, options, vector);
    const { reader } = opened;
    try {
      return { record: reader.record, data: await readOpened(session, task, opened, options.into) };
    } catch (error) {
      if (!(error instanceof VersionGone) || tries === TRIES) throw error;
      task.restart();
    } finally {
      reader.close();
    }
  }
}

async function readOpened(
  session: Session,
  task: Task,
  opened: Opened,
  into: Uint8Array | undefined,
): Promise<Uint8Array> {
  const { reader, start: origin } = opened;
  const bytes = opened.end - origin;
  const result = resultBuffer(reader.record.key, bytes, into);
  await forEachConcurrently(spansOf(session, opened), WINDOW, async (span) => {
    await reader.readInto(span, () => result().subarray(span.start - origin, span.end - origin));
    task.progress(span.end - span.start, bytes);
  });
  return result();
}

async function open(
  session: Session,
  task: Task,
  key: string,
  range: ReadOptions,
  vector: boolean,
): Promise<Opened> {
  const { offset: start = 0, length = MAX_OBJECT_BYTES } = range;
  const end = Math.min(start + length, MAX_OBJECT_BYTES);
  await session.cluster.refresh();
  // For a large read the saved round is worth less than the extra requests, and reads tend to be alike.
  const peeks = session.lastReadWasLarge ? undefined : startPeeks(session, task, { key, vector, start, end });
  const record = existing(key, await lookUp(session, key, task.check));
  if (vector !== Boolean(record.vector)) throw new RdcdsError('INVALID_ARGUMENT', wrongType(record).message);
  if (isSealed(record)) {
    const { contributions, minContributions } = record.vector ?? {};
    throw new RdcdsError(
      'FORBIDDEN',
      `Vector ${quote(key)} can be read only once it is closed. It has ${contributions} contributions, and closing needs ${minContributions}.`,
    );
  }
  if (start > record.size) throw outOfRange(record, `Offset ${start} is past the end`);
  task.check();
  session.lastReadWasLarge = Math.min(end, record.size) - start > session.layout.segmentBytes;
  return { reader: new ObjectReader(session, task, record, peeks), start, end: Math.min(end, record.size) };
}

/** The range's bytes, segment by segment. */
function* spansOf({ layout }: Session, { start, end }: Opened): Generator<Span> {
  for (const { firstStripe, stripes } of layout.ranges(start, end)) {
    const origin = firstStripe * layout.stripeBytes;
    yield { start: Math.max(start, origin), end: Math.min(end, origin + stripes * layout.stripeBytes) };
  }
}
