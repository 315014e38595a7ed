import fs from 'node:fs';
import { MIB, systemCodeOf } from '@rdcds/protocol';

const MAX_WAITING_BYTES = MIB;
const RETRY_MS = 50;

/** Writes log lines to standard output. If the reader or the disk is too slow, it drops lines and counts them. */
export class LogSink {
  droppedLines = 0;
  onResumed: (droppedLines: number) => void = () => undefined;
  private reportedLines = 0;
  private waiting: string[] = [];
  private waitingBytes = 0;
  private writing: Promise<void> | undefined;
  /** Touching `process.stdout` makes a pipe non-blocking, so that a full pipe does not block a thread of the pool. */
  private readonly descriptor: number = process.stdout.fd ?? 1;

  write(line: string): void {
    if (this.waitingBytes > MAX_WAITING_BYTES) {
      this.droppedLines++;
      return;
    }
    this.waiting.push(line);
    this.waitingBytes += line.length;
    this.writing ??= this.writeWaiting();
  }

  /** Resolves once every line so far is written or lost, which may be never. */
  async drained(): Promise<void> {
    await this.writing;
  }

  private async writeWaiting(): Promise<void> {
    while (this.waiting.length > 0) {
      const lines = this.waiting.splice(0);
      this.waitingBytes = 0;
      if (!(await this.writeAll(Buffer.from(lines.join(''))))) this.droppedLines += lines.length;
      else if (this.droppedLines > this.reportedLines && this.waitingBytes <= MAX_WAITING_BYTES) {
        this.onResumed(this.droppedLines - this.reportedLines);
        this.reportedLines = this.droppedLines;
      }
    }
    this.writing = undefined;
  }

  private writeAll(bytes: Buffer): Promise<boolean> {
    return new Promise((resolve) => {
      const writeFrom = (start: number): void =>
        fs.write(this.descriptor, bytes.subarray(start), (error, written) => {
          if (systemCodeOf(error) === 'EAGAIN') setTimeout(writeFrom, RETRY_MS, start).unref();
          else if (error || start + written === bytes.length) resolve(!error);
          else writeFrom(start + written);
        });
      writeFrom(0);
    });
  }
}
