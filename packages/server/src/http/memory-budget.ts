import { Refusal } from '@rdcds/protocol';
import type { Caller } from '../service/handler.js';

/** Claims this small always pass, so that pings and commits get through a node that is full of data. */
const FREE_BYTES = 16 * 1024;

/** Caps the bytes that requests and replies hold at once. Past it, clients are told to wait. */
export class MemoryBudget {
  private heldBytes = 0;

  constructor(private readonly limitBytes: number) {}

  get usedBytes(): number {
    return this.heldBytes;
  }

  /** The claims of one request. */
  open(): Omit<Caller, 'grant'> & { release(): void } {
    let claimed = 0;
    return {
      reserve: (bytes) => {
        if (
          claimed + bytes > FREE_BYTES &&
          this.heldBytes > claimed &&
          this.heldBytes + bytes > this.limitBytes
        ) {
          throw new Refusal('BUSY', 'overloaded');
        }
        if (claimed + bytes > this.limitBytes) throw new Refusal('BUSY', 'too much asked in one request');
        claimed += bytes;
        this.heldBytes += bytes;
      },
      reservedBytes: () => claimed,
      release: () => {
        this.heldBytes -= claimed;
        claimed = 0;
      },
    };
  }
}
