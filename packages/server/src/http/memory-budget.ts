import { KIB, Refusal } from '@rdcds/protocol';

/** What a request costs apart from its bytes: its socket, headers and calls. */
const OVERHEAD_BYTES = 4 * KIB;
/** Claims this small have room of their own, so that pings and commits get through a node full of data. */
const SMALL_BYTES = 16 * KIB;
const SLOW_AFTER_MS = 2000;
const LONGEST_TRANSFER_MS = 120_000;
const SWEEP_EVERY_MS = 100;

/** The memory of one request. */
export interface Claim {
  /** Throws `BUSY` if there is no room. */
  reserve(bytes: number): void;
  reservedBytes(): number;
  /** From now on the client sets the pace. If it holds others up, `evict` must let go of the memory. */
  beginTransfer(evict: () => void): void;
  endTransfer(): void;
  release(): void;
}

interface Transfer {
  sinceMs: number;
  bytes: number;
  evict(): void;
}

/** Caps the bytes that requests and replies hold at once. Past it, clients are told to wait. */
export class MemoryBudget {
  private heldBytes = 0;
  private readonly transfers = new Set<Transfer>();
  private sweptMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly limitBytes: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  get usedBytes(): number {
    return this.heldBytes;
  }

  open(): Claim {
    let claimed = 0;
    let transfer: Transfer | undefined;
    const endTransfer = (): void => {
      if (transfer) this.transfers.delete(transfer);
    };
    const release = (): void => {
      endTransfer();
      this.heldBytes -= claimed;
      claimed = 0;
    };
    return {
      reserve: (bytes) => {
        const extra = claimed === 0 ? bytes + OVERHEAD_BYTES : bytes;
        this.admit(claimed + extra, extra);
        claimed += extra;
      },
      reservedBytes: () => claimed,
      beginTransfer: (evict) => {
        const releaseAndEvict = (): void => {
          release();
          evict();
        };
        transfer = { sinceMs: this.now(), bytes: claimed, evict: releaseAndEvict };
        this.transfers.add(transfer);
      },
      endTransfer,
      release,
    };
  }

  private admit(claimBytes: number, extraBytes: number): void {
    const ceiling = claimBytes <= SMALL_BYTES + OVERHEAD_BYTES ? 1.25 * this.limitBytes : this.limitBytes;
    if (this.heldBytes + extraBytes > ceiling) this.evictSlow();
    if (this.heldBytes + extraBytes > ceiling) throw new Refusal('BUSY', 'overloaded');
    this.heldBytes += extraBytes;
  }

  /** Slow transfers keep half the room between them. The oldest stay, so that a slow link still gets done. */
  private evictSlow(): void {
    const now = this.now();
    if (now - this.sweptMs < SWEEP_EVERY_MS) return;
    this.sweptMs = now;
    let slowBytes = 0;
    for (const { sinceMs, bytes, evict } of this.transfers) {
      if (now - sinceMs < SLOW_AFTER_MS) return;
      if (slowBytes + bytes > this.limitBytes / 2 || now - sinceMs > LONGEST_TRANSFER_MS) evict();
      else slowBytes += bytes;
    }
  }
}
