// Moves bytes between memory and a disk without the page cache. Shares are mostly written once and seldom read, and
// finding fresh pages for them can cost a virtual machine more than all else that a put does.
import { constants } from 'node:fs';
import { KIB, MIB } from '@rdcds/protocol';
import pLimit from 'p-limit';
import type { FileRange } from './disk.js';
import { cutShort, readOnce, writeParts } from './file-io.js';

// Node's type definitions leave this global out.
declare const WebAssembly: { Memory: new (limits: { initial: number }) => { buffer: ArrayBuffer } };

/** Addresses, positions and lengths must all be multiples of this. */
export const BLOCK_BYTES: number = 4 * KIB;
const WASM_PAGE_BYTES = 64 * KIB;
const WRITE_WINDOW_BYTES = 4 * MIB;
const READ_WINDOW_BYTES = MIB;
/** As many as Node has threads to read with. */
const READ_WINDOWS = 4;

/** Bytes pass through windows of aligned memory, which Node offers only as that of WebAssembly. */
export class DirectIo {
  private readonly writeWindow: Buffer;
  private readonly readWindows: Buffer[];
  private readonly inTurn = pLimit(READ_WINDOWS);

  /** Undefined where the system has no direct I/O, or the runtime no such memory. */
  static create(): DirectIo | undefined {
    if (!constants.O_DIRECT) return undefined;
    const initial = (WRITE_WINDOW_BYTES + READ_WINDOWS * READ_WINDOW_BYTES) / WASM_PAGE_BYTES;
    try {
      return new DirectIo(new WebAssembly.Memory({ initial }).buffer);
    } catch {
      return undefined;
    }
  }

  private constructor(memory: ArrayBuffer) {
    this.writeWindow = Buffer.from(memory, 0, WRITE_WINDOW_BYTES);
    this.readWindows = Array.from({ length: READ_WINDOWS }, (_, index) =>
      Buffer.from(memory, WRITE_WINDOW_BYTES + index * READ_WINDOW_BYTES, READ_WINDOW_BYTES),
    );
  }

  /** One at a time, from the start of a block. Zeros fill the last one. */
  async write(descriptor: number, parts: readonly Uint8Array[], position: number): Promise<void> {
    const window = this.writeWindow;
    let [at, filled] = [position, 0];
    for (const part of parts) {
      for (let done = 0; done < part.length; ) {
        const piece = part.subarray(done, done + window.length - filled);
        window.set(piece, filled);
        [done, filled] = [done + piece.length, filled + piece.length];
        if (filled < window.length) continue;
        await writeParts(descriptor, [window], at);
        [at, filled] = [at + filled, 0];
      }
    }
    const end = wholeBlocks(filled);
    if (end > 0) await writeParts(descriptor, [window.fill(0, filled, end).subarray(0, end)], at);
  }

  read(descriptor: number, { position, target }: FileRange): Promise<void> {
    return this.inTurn(async () => {
      const window = this.readWindows.pop() as Buffer;
      try {
        for (let done = 0; done < target.length; ) {
          const lead = (position + done) % BLOCK_BYTES;
          const blocks = window.subarray(0, wholeBlocks(lead + target.length - done));
          const bytesRead = await readOnce(descriptor, blocks, position + done - lead);
          if (bytesRead <= lead) throw cutShort();
          done += window.copy(target, done, lead, bytesRead);
        }
      } finally {
        this.readWindows.push(window);
      }
    });
  }
}

function wholeBlocks(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
}
