// What a signed request must have before it runs: one of the gateway's slots, and the memory that it can come to hold.
// Memory is claimed in advance and for the worst case, so a transfer that has begun never waits for another.
import { newPools } from '@rdcds/client/connect';
import { type Deferred, deferred } from '@rdcds/platform';
import { KIB, MIB } from '@rdcds/protocol';
import { declaredBytes } from '../payload/body.js';
import { S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';
import { type Claimant, FairLimit } from './fair-limit.js';
import { Reclaimer } from './reclaimer.js';

/**
 * The SDK works on a window of segments of a transfer at once, and one more is on its way to or from the socket. A few
 * transfers with a full window keep the gateway busy. So once they hold `WIDE_MEMORY_BYTES`, more get a window of one, and
 * many slow clients can be served at once.
 */
const [WIDE, NARROW] = [8, 1];
const WINDOW_BYTES = (WIDE + 1) * MIB;
const WIDE_MEMORY_BYTES = 32 * MIB;
/** The SDK gathers a body of any size in a buffer for a whole segment. */
const GATHER_BYTES = 1.25 * MIB;
/** A page of a thousand long keys, as records and as XML. */
const LISTING_BYTES = 1.75 * MIB;
/** The process needs several times as much, for the shares of the transfers that move and for spare buffers. */
const MIN_MEMORY_BYTES = 112 * MIB;
const MEMORY_BYTES_PER_SLOT = 224 * KIB;
const SPARE_BYTES = 80 * MIB;
/** Once this share of the memory is claimed, the gateway gives up some speed to save memory. */
const FULL_SHARE = 0.75;
/** This is room for the largest claim, which is a copy's. */
const HEADROOM_BYTES = 2 * WINDOW_BYTES;
/** Claims up to this size are not counted, since the slots limit them enough. */
const FREE_BYTES = 64 * KIB;
/** This is less than a large transfer claims, even with a narrow window. */
const SMALL_BYTES = 1.75 * MIB;
/** Small claims have this much to themselves, so that they do not wait behind their own key's large transfers. */
const SMALL_MEMORY_BYTES = 8 * MIB;

/** A form has been read in part before its key is known, so it holds a few hundred KiB even while it waits. */
const MAX_WAITING_FORMS = 64;
/** Opening a read may fetch its first segment before any memory is claimed. This many may do so at once. */
const UNCROWDED_REQUESTS = 80;
const TAKES_XML = /^(Put|CreateBucket|CreateVector|DeleteObjects|CompleteMultipartUpload)/;

/** The most memory that a stream of this length holds in one direction. */
function streamMemory(bytes: number, window: number): number {
  return Math.min(bytes, (window + 1) * MIB);
}

/** The memory that a request needs, as far as its headers tell. A download or a copy learns its size only later. */
function requestMemory(operation: string, headers: Fields, window: number): number {
  const isSized = !headers.has('transfer-encoding') || headers.has('x-amz-decoded-content-length');
  // Only Content-Length limits a form, whose body is not checked against the other header.
  const sentBytes =
    operation === 'PostObject' ? Number(headers.get('content-length') ?? Infinity) : undefined;
  const bodyBytes = sentBytes ?? (isSized ? declaredBytes(headers) : Infinity);
  if (['PutObject', 'UploadPart', 'PostObject'].includes(operation))
    return Math.max(GATHER_BYTES, streamMemory(bodyBytes, window));
  if (operation.startsWith('List')) return LISTING_BYTES;
  // The other operations that read a body parse XML or JSON, which takes a few times its size.
  return TAKES_XML.test(operation) ? Math.min(4 * bodyBytes, WINDOW_BYTES) : 0;
}

/** What the requests of one gateway divide among them. */
export class Limits {
  readonly slots: FairLimit;
  readonly memory: FairLimit;
  /** All clients share their spare buffers, so that memory does not grow with the number of credentials. */
  readonly pools = newPools(SPARE_BYTES);
  readonly reclaimer = new Reclaimer(() => this.isFull, [this.pools.plain, this.pools.wire]);
  smallBytes = 0;
  private readonly fullBytes: number;

  constructor(
    readonly maxRequests: number,
    /** A request that has waited this long for room is told to slow down. */
    readonly waitMs: number,
  ) {
    this.slots = new FairLimit(maxRequests);
    const memoryBytes = Math.max(MIN_MEMORY_BYTES, maxRequests * MEMORY_BYTES_PER_SLOT);
    this.memory = new FairLimit(memoryBytes, HEADROOM_BYTES);
    this.fullBytes = FULL_SHARE * memoryBytes;
  }

  get isFull(): boolean {
    return this.memory.used > this.fullBytes;
  }

  get isCrowded(): boolean {
    return this.slots.used > UNCROWDED_REQUESTS;
  }
}

/** One request's connection. */
export interface Connection {
  /** Fires when the request has ended. */
  signal: AbortSignal;
  stalledMs(): number;
  hangUp(): void;
}

/** One request's hold on the limits, which lasts until the request ends. */
export class Admission implements Claimant {
  /** The window that the request's memory has room for. It can only narrow. */
  window = WIDE;
  private releaseSlot: (() => void) | undefined;
  private releaseMemory: (() => void) | undefined;
  private memoryBytes = 0;
  private isGranted = false;
  /** Set while the request waits for room. */
  private waiting: Deferred<void> | undefined;

  constructor(
    private readonly limits: Limits,
    private readonly key: string,
    private readonly connection: Connection,
  ) {
    connection.signal.addEventListener('abort', () => this.end(connection.signal.reason), { once: true });
  }

  /** Takes a slot, and the memory that the headers call for. */
  async enter(operation: string, headers: Fields): Promise<void> {
    const { key, limits } = this;
    this.connection.signal.throwIfAborted();
    if (limits.slots.isOverShare(key, 1))
      throw new S3Error(
        'SlowDown',
        `The gateway is serving ${limits.maxRequests} requests, which is its limit.`,
      );
    if (operation === 'PostObject' && limits.memory.countWaiting(key) >= MAX_WAITING_FORMS) throw noRoom();
    this.releaseSlot = limits.slots.claim(key, 1, this);
    await this.untilGranted();
    this.narrowIfCrowded();
    await this.reserve(requestMemory(operation, headers, this.window));
    this.connection.signal.throwIfAborted();
  }

  /** Claims the memory for a download, which is one stream, or for a copy, which is two with full windows. */
  reserveStreams(bytes: number, streams: 1 | 2): Promise<void> | undefined {
    if (this.memoryBytes === 0) this.narrowIfCrowded();
    return this.reserve(streams * streamMemory(bytes, streams === 1 ? this.window : WIDE));
  }

  /** Whether the request has room to be fast. */
  get isWide(): boolean {
    return this.window === WIDE;
  }

  /** Claims the memory for a vector. One that needs more than there is takes most of it, and so has no other beside it. */
  reserveWhole(bytes: number): Promise<void> | undefined {
    return this.reserve(Math.min(bytes, MIN_MEMORY_BYTES - HEADROOM_BYTES));
  }

  private narrowIfCrowded(): void {
    const { memory } = this.limits;
    if (memory.used >= WIDE_MEMORY_BYTES && memory.hasClaims(this.key)) this.window = NARROW;
  }

  /** Raises the request's memory to `bytes`. Returns a promise only if the request has to wait. */
  private reserve(bytes: number): Promise<void> | undefined {
    const { limits } = this;
    this.connection.signal.throwIfAborted();
    if (bytes <= Math.max(this.memoryBytes, FREE_BYTES)) return undefined;
    // Requests that kept their memory while they waited for more could block each other for good.
    this.releaseMemory?.();
    this.memoryBytes = bytes;
    if (bytes > SMALL_BYTES || limits.smallBytes + bytes > SMALL_MEMORY_BYTES) {
      this.isGranted = false;
      this.releaseMemory = limits.memory.claim(this.key, bytes, this);
      return this.untilGranted();
    }
    limits.smallBytes += bytes;
    this.releaseMemory = () => {
      limits.smallBytes -= bytes;
      this.releaseMemory = undefined;
    };
    return undefined;
  }

  onGranted(): void {
    this.isGranted = true;
    this.limits.reclaimer.check();
    this.waiting?.resolve();
    this.waiting = undefined;
  }

  stalledMs(): number {
    return this.waiting ? Infinity : this.connection.stalledMs();
  }

  drop(): void {
    if (!this.waiting) this.connection.hangUp();
    this.end(noRoom());
  }

  private untilGranted(): Promise<void> | undefined {
    if (this.isGranted) return undefined;
    this.waiting = deferred();
    const timer = setTimeout(() => this.end(noRoom()), this.limits.waitMs);
    return this.waiting.promise.finally(() => clearTimeout(timer));
  }

  private end(reason: unknown): void {
    this.waiting?.reject(reason);
    this.releaseMemory?.();
    this.releaseSlot?.();
    this.limits.reclaimer.check();
  }
}

function noRoom(): S3Error {
  return new S3Error('SlowDown', 'The gateway has no room for this request. Send fewer at once.');
}
