// A put may commit only if its bucket existed at some moment after the request arrived. Any look-up that begins after that
// shows it. So a put into a bucket that was just seen need not wait to send its bytes, and puts that overlap share look-ups.
// What is remembered decides only when the look-up is made, never its answer.
import type { Bucket, Store } from '@rdcds/client';
import { type Call, requireBucket } from './call.js';

const REMEMBER_MS = 10_000;
const MAX_REMEMBERED = 1000;

/** Resolves to the bucket, or rejects with NoSuchBucket. It may be called more than once. */
export type BucketCheck = () => Promise<Bucket>;

interface Watch {
  /** Until then the bucket is expected to exist. */
  expectedUntilMs: number;
  puts: number;
  /** The look-up that has not begun yet, which serves all the puts that arrive until it does. */
  next?: BucketCheck | undefined;
}

/** For each client, by the name of the bucket. */
const watches = new WeakMap<Store, Map<string, Watch>>();

/** `put` must await the check before it commits. Unless the bucket was just seen, the check has passed before `put` runs. */
export async function withBucketCheck<T>(call: Call, put: (check: BucketCheck) => Promise<T>): Promise<T> {
  const watch = watchOf(call);
  watch.next ??= newCheck(call, watch);
  const check = watch.next;
  const isAlone = watch.puts++ === 0;
  try {
    if (performance.now() >= watch.expectedUntilMs) await check();
    // With nobody to share it with, the look-up is best made while the bytes are on their way.
    else if (isAlone) check().catch(() => undefined);
    return await put(check);
  } finally {
    // An unused check would keep its request in memory.
    if (--watch.puts === 0) watch.next = undefined;
  }
}

/** Has the next put look its bucket up before it takes any bytes. */
export function forgetBucket({ store, request }: Call): void {
  watches.get(store)?.delete(request.bucket);
}

function newCheck(call: Call, watch: Watch): BucketCheck {
  let found: Promise<Bucket> | undefined;
  const lookUp = async (): Promise<Bucket> => {
    watch.next = undefined;
    try {
      const bucket = await requireBucket(call);
      watch.expectedUntilMs = performance.now() + REMEMBER_MS;
      return bucket;
    } catch (error) {
      watch.expectedUntilMs = 0;
      throw error;
    }
  };
  return () => (found ??= lookUp());
}

function watchOf({ store, request: { bucket } }: Call): Watch {
  const buckets = watches.get(store) ?? new Map<string, Watch>();
  let watch = buckets.get(bucket);
  if (!watch) {
    if (buckets.size >= MAX_REMEMBERED) buckets.clear();
    watch = { expectedUntilMs: 0, puts: 0 };
    watches.set(store, buckets.set(bucket, watch));
  }
  return watch;
}
