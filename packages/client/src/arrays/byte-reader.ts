/** Reads bytes in pieces of the size that its caller asks for, however the source cuts them. */
export class ByteReader {
  private readonly chunks: AsyncIterator<Uint8Array>;
  private held: Buffer = Buffer.alloc(0);

  constructor(source: AsyncIterable<Uint8Array>) {
    this.chunks = source[Symbol.asyncIterator]();
  }

  /** Returns the next `count` bytes, or fewer at the end, without consuming them. */
  async peek(count: number): Promise<Buffer> {
    const parts: Uint8Array[] = [this.held];
    for (let bytes = this.held.length; bytes < count; ) {
      const next = await this.chunks.next();
      if (next.done) break;
      parts.push(next.value);
      bytes += next.value.length;
    }
    if (parts.length > 1) this.held = Buffer.concat(parts);
    return this.held.subarray(0, count);
  }

  async read(count: number): Promise<Buffer> {
    const bytes = await this.peek(count);
    this.held = this.held.subarray(bytes.length);
    return bytes;
  }

  /** Lets go of a source that was not read to its end. */
  async close(): Promise<void> {
    await this.chunks.return?.();
  }
}
