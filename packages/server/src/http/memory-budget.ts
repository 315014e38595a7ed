import { KIB, Refusal } from '@rdcds/protocol';

/** What a request costs apart from its bytes: its socket, headers and calls. */
const OVERHEAD_BYTES = 4 * KIB;
/**
 * Requests up to this size may exceed the limit a little, so that pings and commits get through a node full of data.
 */
const SMALL_BYTES = 16 * KIB;
/** A credential within its fair share may take the total to this many times the limit. */
const FAIR_OVERDRAFT = 2;
const SLOW_AFTER_MS = 2000;
const LONGEST_TRANSFER_MS = 120_000;
const SWEEP_EVERY_MS = 100;

/** The memory that one request holds. */
export interface Claim {
  /** Throws `BUSY` if there is no room. */
  reserve(bytes: number): void;
  reservedBytes(): number;
  /**
   * Marks the start of a wait for the client's bytes or reads. If that takes too long under load, `evict` is called.
   */
  beginTransfer(evict: () => void): void;
  endTransfer(): void;
  release(): void;
}

interface Transfer {
  credential: string;
  sinceMs: number;
  bytes: number;
  evict(): void;
}

/**
 * Limits the bytes that requests and replies hold at once. Beyond the limit, clients are told to wait. One credential
 * may fill the budget. Another is then still given its fair share, and the first gets no more until the total is back
 * under the limit.
 */
export class MemoryBudget {
  usedBytes = 0;
  /** Only credentials that hold something are listed. */
  private readonly heldBytes = new Map<string, number>();
  private readonly transfers = new Set<Transfer>();
  private sweptMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly limitBytes: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  open(credential: string): Claim {
    let claimed = 0;
    let transfer: Transfer | undefined;
    const endTransfer = (): void => {
      if (transfer) this.transfers.delete(transfer);
    };
    const release = (): void => {
      endTransfer();
      this.charge(credential, -claimed);
      claimed = 0;
    };
    return {
      reserve: (bytes) => {
        const extra = claimed === 0 ? bytes + OVERHEAD_BYTES : bytes;
        this.admit(credential, claimed + extra, extra);
        claimed += extra;
      },
      reservedBytes: () => claimed,
      beginTransfer: (evict) => {
        const releaseAndEvict = (): void => {
          release();
          evict();
        };
        transfer = { credential, sinceMs: this.now(), bytes: claimed, evict: releaseAndEvict };
        this.transfers.add(transfer);
      },
      endTransfer,
      release,
    };
  }

  private admit(credential: string, claimBytes: number, extraBytes: number): void {
    const ceiling = claimBytes <= SMALL_BYTES + OVERHEAD_BYTES ? 1.25 * this.limitBytes : this.limitBytes;
    if (this.usedBytes + extraBytes > ceiling) {
      const fairBytes = this.limitBytes / (this.heldBytes.size + (this.heldBytes.has(credential) ? 0 : 1));
      this.evictSlow(fairBytes);
      const isFair = (this.heldBytes.get(credential) ?? 0) + extraBytes <= fairBytes;
      if (this.usedBytes + extraBytes > (isFair ? FAIR_OVERDRAFT * this.limitBytes : ceiling))
        throw new Refusal('BUSY', 'overloaded');
    }
    this.charge(credential, extraBytes);
  }

  private charge(credential: string, bytes: number): void {
    this.usedBytes += bytes;
    const heldBytes = (this.heldBytes.get(credential) ?? 0) + bytes;
    if (heldBytes > 0) this.heldBytes.set(credential, heldBytes);
    else this.heldBytes.delete(credential);
  }

  /**
   * Evicts slow transfers until they hold at most half the budget, and each credential's are one transfer or at most
   * half its fair share. The oldest stay, so that a slow link still finishes.
   */
  private evictSlow(fairBytes: number): void {
    const now = this.now();
    if (now - this.sweptMs < SWEEP_EVERY_MS) return;
    this.sweptMs = now;
    const keptBytes = new Map<string, number>();
    let slowBytes = 0;
    for (const { credential, sinceMs, bytes, evict } of this.transfers) {
      if (now - sinceMs < SLOW_AFTER_MS) return;
      const ownBytes = keptBytes.get(credential) ?? 0;
      const isUnfair = ownBytes > 0 && ownBytes + bytes > fairBytes / 2;
      if (isUnfair || slowBytes + bytes > this.limitBytes / 2 || now - sinceMs > LONGEST_TRANSFER_MS) {
        evict();
      } else {
        slowBytes += bytes;
        keptBytes.set(credential, ownBytes + bytes);
      }
    }
  }
}
