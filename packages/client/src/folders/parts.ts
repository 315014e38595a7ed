// A push sends a large file in parts, each with its SHA-256. The upload lives on the nodes, so a later push, from any
// machine, finds it there and sends only the parts that are missing or differ.
import { createHash } from 'node:crypto';
import { releaseChunk } from '@rdcds/platform';
import { hasCode, MAX_PARTS, MIB, RdcdsError, unlessNotFound } from '@rdcds/protocol';
import type { Attributes } from '../api/options.js';
import type { Part, Upload } from '../api/results.js';
import type { Store } from '../api/store.js';
import { completeWithLatestParts, partsOf } from '../copying/completion.js';
import type { Advance, Run } from './run.js';
import type { Selection } from './selection.js';

/** A file up to this size is transferred in one piece, and is not resumed. */
export const MAX_WHOLE_BYTES = 16 * MIB;

const PART_SEGMENTS = 8;
/** One part is coded while the other commits. A push that is killed wastes no more than these. */
const PARTS_AT_ONCE = 2;
/** This attribute tells a push's upload from those of other programs. Its value says how the parts are coded. */
const MARK = 'rdcds-push';

/** The uploads that earlier pushes left under a prefix. */
export class UnfinishedUploads {
  private constructor(
    private readonly store: Store,
    private readonly byKey: Map<string, Upload[]>,
  ) {}

  static async of({ store, prefix, isExcluded }: Selection): Promise<UnfinishedUploads> {
    const byKey = new Map<string, Upload[]>();
    for await (const upload of store.listUploads({ prefix })) {
      const { key, attributes } = upload;
      if (MARK in attributes && !isExcluded(key.slice(prefix.length)))
        byKey.set(key, [...(byKey.get(key) ?? []), upload]);
    }
    return new UnfinishedUploads(store, byKey);
  }

  /** Returns the newest upload to `key` that has this mark, which is then no longer among those to abort. */
  take(key: string, mark: string): Upload | undefined {
    const uploads = this.byKey.get(key) ?? [];
    const index = uploads.findLastIndex(({ attributes }) => attributes[MARK] === mark);
    return index < 0 ? undefined : uploads.splice(index, 1)[0];
  }

  async abort(key: string, signal: AbortSignal): Promise<void> {
    for (const { uploadId } of this.byKey.get(key)?.splice(0) ?? [])
      await unlessNotFound(this.store.abortUpload(key, uploadId, { signal }));
  }

  async abortAll(signal: AbortSignal): Promise<void> {
    for (const key of this.byKey.keys()) await this.abort(key, signal);
  }
}

/** What all the files of one push share. */
export interface Sender {
  store: Store;
  run: Run;
  unfinished: UnfinishedUploads;
  compact: boolean;
  secrecy: number | undefined;
  segmentBytes: number;
}

interface OutgoingFile {
  key: string;
  /** The version that the key had when it was listed. */
  ifVersion: number;
  sizeBytes: number;
  attributes: Attributes;
  chunks: AsyncIterable<Uint8Array>;
}

export async function sendInParts(sender: Sender, file: OutgoingFile, advance: Advance): Promise<void> {
  const { store, run, compact, secrecy } = sender;
  const { key, ifVersion, attributes } = file;
  const { signal } = run;
  const { uploadId, earlier } = await resumeOrBegin(sender, key);
  let [doneBytes, resumedBytes] = [0, 0];

  const sendPart = async (number: number, data: Uint8Array): Promise<string> => {
    const sha256 = createHash('sha256').update(data).digest('hex');
    if (earlier.get(number)?.computed.sha256 === sha256) resumedBytes += data.length;
    else
      run.addResult(
        await store.putPart(key, uploadId, number, data, { compact, secrecy, signal, computed: { sha256 } }),
      );
    doneBytes += data.length;
    advance(doneBytes, resumedBytes);
    releaseChunk(data);
    return sha256;
  };

  const md5 = createHash('md5');
  const sending: Promise<string>[] = [];
  try {
    for await (const data of regroup(file.chunks, partBytesFor(file.sizeBytes, sender.segmentBytes))) {
      md5.update(data);
      const part = sendPart(sending.length + 1, data);
      // A part may fail before it is awaited, which Node would take for an unhandled rejection.
      part.catch(() => {});
      sending.push(part);
      await sending.at(-PARTS_AT_ONCE);
    }
    const hashes = await Promise.all(sending);
    const options = { ifVersion, attributes, computed: { etag: md5.digest('hex') }, secrecy, signal };
    await completeWithLatestParts(
      store,
      { key, uploadId },
      (stored) => hashes.map((sha256, index) => requireHash(stored.get(index + 1), sha256)),
      (parts) => store.completeUpload(key, uploadId, parts, options),
    );
  } catch (error) {
    await Promise.allSettled(sending);
    // Parts that fill the nodes would keep everything else out until they expire.
    if (hasCode(error, 'QUOTA_EXCEEDED')) await store.abortUpload(key, uploadId).catch(() => {});
    throw hasCode(error, 'NOT_FOUND') ? takenOver() : error;
  }
  // Only the object shows the secrecy of an earlier run's parts. The file is stored even if this look-up fails.
  if (earlier.size > 0) run.addResult(await store.stat(key).catch(() => ({})));
}

async function resumeOrBegin(
  { store, run: { signal }, unfinished, compact, secrecy }: Sender,
  key: string,
): Promise<{ uploadId: string; earlier: Map<number, Part> }> {
  const mark = `${compact ? 'compact' : 'plain'}, secrecy ${secrecy ?? 'highest'}`;
  const upload = unfinished.take(key, mark);
  await unfinished.abort(key, signal);
  const earlier = upload && (await unlessNotFound(partsOf(store, upload)));
  if (upload && earlier) return { uploadId: upload.uploadId, earlier };
  const { uploadId } = await store.createUpload(key, { attributes: { [MARK]: mark }, secrecy, signal });
  return { uploadId, earlier: new Map() };
}

/** A part is whole segments, so none is padded. The size goes up by doubling, so a growing file seldom changes it. */
function partBytesFor(sizeBytes: number, segmentBytes: number): number {
  let bytes = PART_SEGMENTS * segmentBytes;
  while (sizeBytes > bytes * MAX_PARTS) bytes *= 2;
  return bytes;
}

function requireHash(part: Part | undefined, sha256: string): Part {
  if (part?.computed.sha256 !== sha256) throw takenOver();
  return part;
}

function takenOver(): RdcdsError {
  return new RdcdsError('CONFLICT', 'Its upload was changed or ended meanwhile.');
}

/** Yields the same bytes in buffers of `bytes` each, except for a shorter last one. */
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
