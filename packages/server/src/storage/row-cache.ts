const GENERATION_ROWS = 2048;
const MAX_ROW_BYTES = 1024;

/** Decoded rows that were lately read from the database: many are wanted again within milliseconds. */
export class RowCache {
  /** Null stands for a row that is known to be absent. */
  private young = new Map<string, { value: unknown } | null>();
  private old = new Map<string, { value: unknown } | null>();

  get(key: string): { value: unknown } | null | undefined {
    const entry = this.young.get(key);
    return entry === undefined ? this.old.get(key) : entry;
  }

  set(key: string, value: unknown, row: Uint8Array | undefined): void {
    if (row && row.length > MAX_ROW_BYTES) return;
    if (this.young.size >= GENERATION_ROWS) [this.old, this.young] = [this.young, new Map()];
    this.young.set(key, row ? { value } : null);
  }

  clear(): void {
    this.young.clear();
    this.old.clear();
  }
}
