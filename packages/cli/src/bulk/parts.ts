// A large file goes up in parts, each with its hash. The upload lives on the nodes, so a later push, from any
// machine, finds it there and sends only the parts that are missing or differ.
import { createHash } from 'node:crypto';
import type { Attributes, Part, Store, Upload } from '@rdcds/client';
import { releaseChunk } from '@rdcds/platform';
import { MAX_PARTS, MIB, systemCodeOf } from '@rdcds/protocol';
import type { Advance, Run } from './run.js';

/** A file up to this size is sent whole, and a download of one is not resumed. */
export const MAX_WHOLE_BYTES = 16 * MIB;

const PART_SEGMENTS = 8;
/** One is coded while the other commits. They are all that a kill can waste. */
const PARTS_AT_ONCE = 2;
/** Tells a push's upload from those of other programs. Its value says how the parts are coded. */
const MARK = 'rdcds-push';

export interface Coding {
  compact: boolean;
  secrecy: number | undefined;
  segmentBytes: number;
}

export interface LargeFile {
  key: string;
  sizeBytes: number;
  attributes: Attributes;
  /** Ends only if the file has held still. */
  chunks: AsyncIterable<Uint8Array>;
}

type Stored = Pick<Part, 'number' | 'version'>;

/** The uploads that earlier pushes left under a prefix. */
export class Leftovers {
  private constructor(
    private readonly store: Store,
    private readonly byKey: Map<string, Upload[]>,
  ) {}

  static async under(store: Store, prefix: string): Promise<Leftovers> {
    const byKey = new Map<string, Upload[]>();
    for await (const upload of store.listUploads({ prefix })) {
      if (MARK in upload.attributes) byKey.set(upload.key, [...(byKey.get(upload.key) ?? []), upload]);
    }
    return new Leftovers(store, byKey);
  }

  get keys(): string[] {
    return [...this.byKey.keys()];
  }

  /** Hands over the newest upload to `key` that has this mark. */
  take(key: string, mark: string): Upload | undefined {
    const uploads = this.byKey.get(key) ?? [];
    const index = uploads.findLastIndex(({ attributes }) => attributes[MARK] === mark);
    return index < 0 ? undefined : uploads.splice(index, 1)[0];
  }

  async abort(key: string, signal: AbortSignal): Promise<void> {
    for (const { uploadId } of this.byKey.get(key)?.splice(0) ?? [])
      await unlessNotFound(this.store.abortUpload(key, uploadId, { signal }));
  }
}

export class PartSender {
  constructor(
    private readonly store: Store,
    private readonly run: Run,
    private readonly coding: Coding,
    private readonly leftovers: Leftovers,
  ) {}

  async send(file: LargeFile, advance: Advance): Promise<void> {
    const { store, run } = this;
    const { key, attributes } = file;
    const options = { secrecy: this.coding.secrecy, signal: run.signal };
    const { uploadId, earlier } = await this.resumeOrBegin(key);
    const md5 = createHash('md5');
    const parts: Promise<Stored>[] = [];
    try {
      for await (const data of regroup(file.chunks, this.partBytes(file.sizeBytes))) {
        md5.update(data);
        const number = parts.length + 1;
        const part = this.sendPart({ key, uploadId, number, data }, earlier.get(number), advance);
        // A failure is thrown when its turn comes.
        part.catch(() => {});
        parts.push(part);
        await parts.at(-PARTS_AT_ONCE);
      }
      const computed = { etag: md5.digest('hex') };
      await store.completeUpload(key, uploadId, await Promise.all(parts), {
        ...options,
        attributes,
        computed,
      });
    } catch (error) {
      await Promise.allSettled(parts);
      // Parts that fill the nodes would keep everything else out until they expire.
      if (systemCodeOf(error) === 'QUOTA_EXCEEDED') await store.abortUpload(key, uploadId).catch(() => {});
      throw error;
    }
    // Only the object tells what secrecy an earlier run's parts have. It is stored, whatever becomes of this.
    const object = earlier.size > 0 ? await store.stat(key).catch(() => undefined) : undefined;
    if (object) run.addSecrecy(object.secrecy);
  }

  private async resumeOrBegin(key: string): Promise<{ uploadId: string; earlier: Map<number, Part> }> {
    const { store, leftovers } = this;
    const { compact, secrecy } = this.coding;
    const { signal } = this.run;
    const mark = `${compact ? 'compact' : 'plain'}, secrecy ${secrecy ?? 'highest'}`;
    const left = leftovers.take(key, mark);
    await leftovers.abort(key, signal);
    const earlier = left && (await unlessNotFound(partsOf(store, left)));
    if (left && earlier) return { uploadId: left.uploadId, earlier };
    const { uploadId } = await store.createUpload(key, { attributes: { [MARK]: mark }, secrecy, signal });
    return { uploadId, earlier: new Map() };
  }

  private async sendPart(
    { key, uploadId, number, data }: { key: string; uploadId: string; number: number; data: Uint8Array },
    earlier: Part | undefined,
    advance: Advance,
  ): Promise<Stored> {
    const { store, run } = this;
    const { compact, secrecy } = this.coding;
    const sha256 = createHash('sha256').update(data).digest('hex');
    let version: number;
    if (earlier?.computed.sha256 === sha256) {
      version = earlier.version;
      run.addResumed(data.length);
    } else {
      const options = { compact, secrecy, computed: { sha256 }, signal: run.signal };
      const change = await store.putPart(key, uploadId, number, data, options);
      version = change.version;
      run.addChange(change);
    }
    advance(data.length);
    releaseChunk(data);
    return { number, version };
  }

  /** Whole segments, so that none is padded. It doubles, so that a file which has grown mostly keeps its parts. */
  private partBytes(sizeBytes: number): number {
    let bytes = PART_SEGMENTS * this.coding.segmentBytes;
    while (sizeBytes > bytes * MAX_PARTS) bytes *= 2;
    return bytes;
  }
}

async function partsOf(store: Store, { key, uploadId }: Upload): Promise<Map<number, Part>> {
  const parts = new Map<number, Part>();
  for await (const part of store.listParts(key, { uploadId })) parts.set(part.number, part);
  return parts;
}

async function* regroup(chunks: AsyncIterable<Uint8Array>, bytes: number): AsyncGenerator<Uint8Array> {
  let group: Buffer | undefined;
  let filled = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      group ??= Buffer.allocUnsafeSlow(bytes);
      const piece = chunk.subarray(at, at + bytes - filled);
      group.set(piece, filled);
      at += piece.length;
      filled += piece.length;
      if (filled < bytes) continue;
      yield group;
      [group, filled] = [undefined, 0];
    }
    releaseChunk(chunk);
  }
  if (group) yield group.subarray(0, filled);
}

export async function unlessNotFound<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (systemCodeOf(error) === 'NOT_FOUND') return undefined;
    throw error;
  }
}
