import type { KeyValueReader, RawRow } from '../../../packages/server/src/storage/disk.js';

/** A sorted table. Values are never changed in place, so a copy can share them. */
export class Rows implements KeyValueReader {
  constructor(
    readonly keys: string[] = [],
    private readonly values = new Map<string, Uint8Array>(),
  ) {}

  copy(): Rows {
    return new Rows([...this.keys], new Map(this.values));
  }

  get(key: string): Uint8Array | undefined {
    return this.values.get(key);
  }

  set(key: string, value: Uint8Array | undefined): void {
    const isThere = this.values.has(key);
    if (value) this.values.set(key, value);
    else this.values.delete(key);
    if (value && !isThere) this.keys.splice(this.rank(key), 0, key);
    if (!value && isThere) this.keys.splice(this.rank(key), 1);
  }

  floor(key: string): RawRow | undefined {
    const found = this.values.has(key) ? key : this.keys[this.rank(key) - 1];
    return found === undefined ? undefined : this.row(found);
  }

  scan(from: string, to: string, limit: number): RawRow[] {
    const first = this.rank(from);
    return this.keys.slice(first, Math.min(first + limit, this.rank(to))).map((key) => this.row(key));
  }

  private row(key: string): RawRow {
    return [key, this.values.get(key) as Uint8Array];
  }

  /** How many keys are smaller. */
  private rank(key: string): number {
    let [low, high] = [0, this.keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.keys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
