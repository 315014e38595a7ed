// One side's operations. Keys and bytes are random and never repeat, so no store gains by a key's place or by deduplication.
import { randomBytes, randomUUID } from 'node:crypto';
import { EVEN, type Kind, type Row } from './rows.js';
import type { Side } from './side.js';

export interface Sample {
  seconds: number;
  secrecy?: number | undefined;
  shareBytes?: number | undefined;
}

interface Stored {
  key: string;
  data: Buffer;
}

export class Runner {
  /** What gets read, in turn. All of it was put over even links, so no store has placed it around the slow site. */
  private readonly stocks = new Map<Kind, Stored[]>();
  private readonly lastPuts = new Map<Row, Stored>();

  constructor(readonly side: Side) {}

  async sample(row: Row): Promise<Sample> {
    const stock = this.stockOf(row.kind);
    if (row.verb === 'get') {
      const next = stock.shift();
      stock.push(next);
      return this.get(next);
    }
    const { stored, ...sample } = await this.put(row.kind);
    if (row.network === EVEN) stock.push(stored);
    this.lastPuts.set(row, stored);
    return sample;
  }

  /** Call it while the links are even. */
  async stockUp(kind: Kind, count: number): Promise<void> {
    const stock = this.stockOf(kind);
    while (stock.length < count) stock.push((await this.put(kind)).stored);
  }

  /** Reads back the last put of each row, since no timed get reads what was put beside a slow site. */
  async checkPuts(): Promise<void> {
    for (const stored of this.lastPuts.values()) await this.get(stored);
  }

  private stockOf(kind: Kind): Stored[] {
    if (!this.stocks.has(kind)) this.stocks.set(kind, []);
    return this.stocks.get(kind);
  }

  private async put({ bytes, compact }: Kind): Promise<Sample & { stored: Stored }> {
    const stored = { key: randomUUID(), data: randomBytes(bytes) };
    const startMs = performance.now();
    const { secrecy } = await this.side.put(stored.key, stored.data, compact);
    return { seconds: (performance.now() - startMs) / 1000, secrecy, stored };
  }

  private async get({ key, data }: Stored): Promise<Sample> {
    const startMs = performance.now();
    const { pieces, cost } = await this.side.get(key);
    const seconds = (performance.now() - startMs) / 1000;
    if (!data.equals(Buffer.concat(pieces))) throw new Error(`${this.side.name} read ${key} back wrong`);
    return { seconds, shareBytes: cost?.bytes };
  }
}
