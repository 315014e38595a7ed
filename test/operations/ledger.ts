import { randomBytes } from 'node:crypto';
import type { Store } from '@rdcds/client';
import { expect } from 'vitest';
import { eventually } from '../harness/eventually.js';

/** Changes objects, and remembers what each must now hold. */
export class Ledger {
  readonly objects = new Map<string, Buffer>();
  private serial = 0;

  constructor(public store: Store) {}

  async put(key: string, size: number): Promise<void> {
    const data = randomBytes(size);
    await this.once((options) => this.store.put(key, data, options));
    this.objects.set(key, data);
  }

  /** A put, an append, a write or an update, in turn. */
  async change(key: string): Promise<void> {
    const [old, data, turn] = [this.objects.get(key) as Buffer, randomBytes(700), this.serial % 4];
    if (turn === 0 || old.length < 1000) return this.put(key, old.length + 1000);
    if (turn === 1) {
      await this.once((options) => this.store.append(key, data, options));
      this.objects.set(key, Buffer.concat([old, data]));
    } else if (turn === 2) {
      await this.once((options) => this.store.write(key, 100, data, options));
      old.set(data, 100);
    } else {
      await this.once((options) => this.store.update(key, data, options));
      old.set(data.map((byte, index) => byte ^ old.readUInt8(index)));
    }
  }

  /** Keeps changing `keys`. Returns how to stop, which resolves to the number of changes. */
  churn(keys: string[]): () => Promise<number> {
    let [running, changes] = [true, 0];
    const work = (async () => {
      while (running) await this.change(keys[changes++ % keys.length] as string);
    })();
    work.catch(() => undefined);
    return async () => {
      running = false;
      await work;
      return changes;
    };
  }

  /** A read may be refused while the nodes settle, but its first answer must be right. */
  async verify(): Promise<void> {
    const checks = Array.from(this.objects, async ([key, expected]) => {
      const { data } = await eventually(() => this.store.get(key));
      expect(expected.equals(data), key).toBe(true);
    });
    await Promise.all(checks);
  }

  /** Repairs as an operator would, until nothing is left. Resolves to the number of shares rebuilt. */
  async repair(): Promise<number> {
    let repaired = 0;
    await eventually(async () => {
      const report = await this.store.repair();
      repaired += report.repaired;
      expect(report).toMatchObject({ failed: [], unreachable: [] });
      expect((await this.store.status()).nodes.filter(({ damaged }) => damaged !== 0)).toEqual([]);
    });
    return repaired;
  }

  /** Every share of every object is whole, and agrees with the rest. */
  async expectClean(): Promise<void> {
    const report = await eventually(async () => {
      const found = await this.store.scrub();
      if (found.damaged.length + found.inconsistent.length === 0)
        expect(found).toMatchObject({ failed: [], unreachable: [] });
      return found;
    });
    expect(report).toMatchObject({ damaged: [], inconsistent: [] });
    expect(report.checked).toBeGreaterThanOrEqual(this.objects.size);
  }

  private once(change: (options: { id: string; secrecy?: number }) => Promise<unknown>): Promise<unknown> {
    const id = `change-${this.serial++}`;
    return eventually(() => change({ id }));
  }
}
