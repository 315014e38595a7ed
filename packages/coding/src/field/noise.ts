import { type FieldName, P31, P61_HIGH, viewOf } from './field.js';

export type RandomBytes = (target: Uint8Array) => void;

const POOL_BYTES = 32 * 1024;

/** Draws uniform field elements. Small draws come from a pool, since each call to the source has a fixed cost. */
export class Noise {
  private readonly pool = new Uint8Array(POOL_BYTES);
  private used = POOL_BYTES;

  constructor(
    private readonly field: FieldName,
    private readonly source: RandomBytes,
  ) {}

  fill(target: Uint8Array): void {
    this.draw(target);
    if (this.field === 'p31') this.fitP31(target);
    if (this.field === 'p61') this.fitP61(target);
  }

  // Masking makes every value from 0 to p equally likely. Reducing p to 0 would favour 0, so p is drawn again.
  private fitP31(target: Uint8Array): void {
    const view = viewOf(target);
    for (let at = 0, end = target.length; at < end; ) {
      const value = view.getInt32(at, true) & P31;
      view.setInt32(at, value, true);
      if (value === P31) this.draw(target.subarray(at, at + 4));
      else at += 4;
    }
  }

  private fitP61(target: Uint8Array): void {
    const view = viewOf(target);
    for (let at = 0, end = target.length; at < end; ) {
      const high = view.getInt32(at + 4, true) & P61_HIGH;
      view.setInt32(at + 4, high, true);
      if (high === P61_HIGH && view.getInt32(at, true) === -1) this.draw(target.subarray(at, at + 8));
      else at += 8;
    }
  }

  /** Fills `target` with the source's next bytes. No byte is handed out twice. */
  private draw(target: Uint8Array): void {
    const pooled = Math.min(target.length, POOL_BYTES - this.used);
    target.set(this.pool.subarray(this.used, this.used + pooled));
    this.used += pooled;
    if (pooled === target.length) return;

    const rest = target.subarray(pooled);
    if (rest.length >= POOL_BYTES / 2) {
      this.source(rest);
      return;
    }
    this.source(this.pool);
    this.used = 0;
    this.draw(rest);
  }
}
