// Every kind of call, by the SDK and through the gateway, for as long as a store's keys are on the move.
import { deepStrictEqual, ok } from 'node:assert';
import { randomBytes, randomInt } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Store } from '@rdcds/client';
import { type S3Access, S3Bucket } from '../harness/s3-client.js';
import { type Call, History } from '../linearizability/index.js';
import { isVerdict } from '../linearizability/model.js';

/** More than a client keeps to send again. */
const LONG_STREAM_BYTES = 9 * 2 ** 20;
const STILL_KEYS = ['load/still/a', 'load/still/b', 'load/still/c'];

/** The environment of a mover that dies at that step. */
export const dyingAt = (step: string) => ({
  DIE_AT_STEP: step,
  NODE_OPTIONS: `--require ${JSON.stringify(fileURLToPath(new URL('die-at-step.cjs', import.meta.url)))}`,
});

export async function all<T>(entries: AsyncIterable<T>): Promise<T[]> {
  const found = [];
  for await (const entry of entries) found.push(entry);
  return found;
}

export class MixedLoad {
  readonly history = new History();
  readonly failures: string[] = [];
  calls = 0;
  /** Long streams that a handover ended, as it may. */
  overtaken = 0;
  longest = { kind: '', ms: 0 };
  private readonly bucket: S3Bucket;
  private readonly loops: Promise<void>[] = [];
  private isRunning = true;

  static async start(stores: [Store, Store], access: S3Access): Promise<MixedLoad> {
    const [load, [store, other]] = [new MixedLoad(access), stores];
    await store.createBucket('load');
    for (const key of STILL_KEYS) await store.put(key, key);
    await load.history.run(store, { kind: 'createVector', key: 'load/v', length: 2, limit: 9 });
    for (const one of stores) load.repeat(30, () => load.checkedCall(one));
    load.repeat(30, () => load.throughGateway());
    load.repeat(100, () => load.upload(store));
    load.repeat(300, () => load.survey(other));
    load.repeat(1500, () => load.longStream(other));
    return load;
  }

  private constructor(access: S3Access) {
    this.bucket = new S3Bucket(access, 'load', { maxAttempts: 1 });
  }

  async stop(): Promise<void> {
    this.isRunning = false;
    await Promise.all(this.loops);
    this.bucket.close();
  }

  private repeat(pauseMs: number, step: () => Promise<void>): void {
    const loop = async () => {
      while (this.isRunning) {
        await step().catch((error) => this.failures.push(error.stack));
        await sleep(pauseMs);
      }
    };
    this.loops.push(loop());
  }

  private async timed<T>(kind: string, call: Promise<T>): Promise<T> {
    const startedMs = performance.now();
    try {
      return await call;
    } catch (error) {
      throw new Error(`${kind}: ${error.message}`, { cause: error });
    } finally {
      const ms = performance.now() - startedMs;
      if (ms > this.longest.ms) this.longest = { kind, ms };
      this.calls++;
    }
  }

  private async checkedCall(store: Store): Promise<void> {
    const [key, data, label] = [`load/${randomInt(3)}`, randomBytes(randomInt(1, 9000)), `${this.calls}`];
    const choices: Call[] = [
      { kind: 'put', key, data, label, compact: randomInt(2) === 0 },
      { kind: 'append', key, data },
      ...(['write', 'update'] as const).map((kind) => ({ kind, key, offset: 0, data: data.subarray(0, 1) })),
      ...(['get', 'stat', 'delete'] as const).map((kind) => ({ kind, key })),
      { kind: 'setAttributes', key, label },
      { kind: 'rename', source: 'load/0', key: 'load/1' },
      { kind: 'add', key: 'load/v', values: [1, randomInt(9)] },
      { kind: 'getVector', key: 'load/v' },
      { kind: 'createVector', key: 'load/w', length: 1, limit: 1 },
      ...(['closeVector', 'delete'] as const).map((kind) => ({ kind, key: 'load/w' })),
      ...(['createBucket', 'setBucketAttributes'] as const).map((kind) => ({ kind, key: 'spare', label })),
      ...(['statBucket', 'deleteBucket'] as const).map((kind) => ({ kind, key: 'spare' })),
    ];
    const call = choices[randomInt(choices.length)];
    const { error } = await this.timed(call.kind, this.history.run(store, call));
    // A verdict on the object, such as that it is missing, is the history's to judge.
    if (error && !isVerdict(error)) throw new Error(`${call.kind}: ${error.message}`);
  }

  private async upload(store: Store): Promise<void> {
    const [key, data] = ['load/parts', randomBytes(12_000)];
    const { uploadId } = await this.timed('createUpload', store.createUpload(key));
    for (const number of [1, 2]) {
      const part = data.subarray(6000 * (number - 1), 6000 * number);
      await this.timed('putPart', store.putPart(key, uploadId, number, part));
    }
    await this.timed('statUpload', store.statUpload(key, uploadId));
    const uploads = await this.timed('listUploads', all(store.listUploads({ prefix: key })));
    deepStrictEqual(
      uploads.map((one) => one.uploadId),
      [uploadId],
    );
    const parts = await this.timed('listParts', all(store.listParts(key, { uploadId })));
    if (randomInt(4) === 0) return void (await this.timed('abortUpload', store.abortUpload(key, uploadId)));
    const chosen = parts.map(({ number, version }) => ({ number, version }));
    await this.timed('completeUpload', store.completeUpload(key, uploadId, chosen));
    ok(data.equals((await this.timed('get', store.get(key))).data), 'a completed upload reads back wrong');
  }

  private async survey(store: Store): Promise<void> {
    const prefix = 'load/still/';
    const listed = await this.timed('list', all(store.list({ prefix, pageSize: 2 })));
    deepStrictEqual(
      listed.map(({ key }) => key),
      STILL_KEYS,
    );
    const buckets = await this.timed('listBuckets', all(store.listBuckets()));
    ok(buckets.some(({ name }) => name === 'load'));
    await this.timed('status', store.status());
    for (const kind of ['scrub', 'repair', 'refresh'] as const) {
      const { damaged = [], failed = [] } = await this.timed(
        kind,
        store[kind](kind === 'repair' ? {} : { prefix }),
      );
      deepStrictEqual([kind, damaged, failed], [kind, [], []]);
    }
  }

  private async longStream(store: Store): Promise<void> {
    const [key, data] = ['load/long', randomBytes(LONG_STREAM_BYTES)];
    const pieces = Array.from({ length: 9 }, (_, at) => data.subarray(at * 2 ** 20, (at + 1) * 2 ** 20));
    const put = this.history.record({ kind: 'put', key, data }, () => store.put(key, Readable.from(pieces)));
    const { error } = await this.timed('put of a stream', put);
    if (error?.code === 'UNAVAILABLE' && /too long to send twice/.test(error.message)) this.overtaken++;
    else if (error) throw error;
    const read = this.history.record({ kind: 'get', key }, async () => {
      const { stream, version, size } = await store.getStream(key);
      return { version, size, data: await buffer(stream) };
    });
    const { error: unread } = await this.timed('getStream', read);
    if (unread && !isVerdict(unread)) throw unread;
  }

  private async throughGateway(): Promise<void> {
    const [{ bucket }, data] = [this, randomBytes(20_000)];
    const [{ client }, object] = [bucket, bucket.at('s3')];
    if (randomInt(2) === 0) await this.timed('PutObject', bucket.put('s3', data));
    else {
      const { UploadId } = await this.timed('CreateMultipartUpload', client.createMultipartUpload(object));
      const upload = { ...object, UploadId };
      const { ETag } = await this.timed(
        'UploadPart',
        client.uploadPart({ ...upload, PartNumber: 1, Body: data }),
      );
      const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
      await this.timed(
        'CompleteMultipartUpload',
        client.completeMultipartUpload({ ...upload, MultipartUpload }),
      );
    }
    await this.timed('CopyObject', client.copyObject({ ...bucket.at('s3-copy'), CopySource: 'load/s3' }));
    for (const key of ['s3', 's3-copy'])
      ok(data.equals(await this.timed('GetObject', bucket.get(key))), `${key} reads back wrong through S3`);
    await this.timed('DeleteObject', client.deleteObject(bucket.at('s3-copy')));
    const page = await this.timed('ListObjectsV2', client.listObjectsV2({ Bucket: 'load', Prefix: 's3' }));
    deepStrictEqual(
      page.Contents?.map(({ Key }) => Key),
      ['s3'],
    );
  }
}
