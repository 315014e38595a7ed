// Attributes are sealed under keys that are themselves secret objects of the store, so users have no key to keep. This
// reads those keys. A key never changes, so for opening attributes one reading of it is enough.
import { RdcdsError, type Slot, SYSTEM_KEY } from '@rdcds/protocol';
import { retry } from '../calls/retry.js';
import { Task } from '../calls/task.js';
import { SharesLost } from '../reading/object-shares.js';
import type { Reads } from '../reading/reads.js';
import type { ShareContext } from '../shares/context.js';
import { keyNumberOf, type Label, type SealingKey, unseal } from './label.js';

/** These attributes could not be opened even with every node up. */
export class AttributesLost extends RdcdsError {
  constructor(cause: string) {
    super('CORRUPT', `${cause} Set them anew.`);
  }
}

class KeyLost extends AttributesLost {
  constructor() {
    super('The key that sealed these attributes is lost, with the disks that held it.');
  }
}

export interface ReadKey extends SealingKey {
  /** No single node can have altered the bytes. Only such a key may seal anything. */
  isChecked: boolean;
}

interface Reading {
  key: Promise<ReadKey>;
  /** The cluster's `boots` when the reading began. */
  boots: number;
}

export class SealingKeys {
  private readonly known = new Map<number, ReadKey>();
  private readonly expected = new Map<number, Uint8Array>();
  private readonly readings = new Map<number, Reading>();

  constructor(
    private readonly context: ShareContext,
    private readonly reads: Reads,
  ) {}

  /** Undefined if the label has been altered, or was sealed under no key of this store. */
  async unseal(sealed: string): Promise<Label | undefined> {
    const number = keyNumberOf(sealed);
    const key = this.known.get(number) ?? (await this.stored(number));
    const label = unseal(key, sealed);
    if (label || key.isChecked) return label;
    // The label may be fine and the unchecked key wrong, so the key is read again.
    this.known.delete(number);
    const again = await this.stored(number);
    const opened = unseal(again, sealed);
    if (opened || again.isChecked) return opened;
    throw alteredKey();
  }

  /**
   * The key as the nodes have it now, to seal under. A node that restarts may have an empty disk, and if enough do, the key
   * is lost. So a reading is reused only until some node restarts.
   */
  stored(number: number): Promise<ReadKey> {
    const { boots } = this.context.cluster;
    const earlier = this.readings.get(number);
    if (earlier?.boots === boots) return earlier.key;
    const key = this.read(number);
    this.readings.set(number, { key, boots });
    const forget = (): boolean => this.readings.get(number)?.key === key && this.readings.delete(number);
    // A reading that failed or went unchecked is not kept, since the next may do better once more nodes are up.
    key.then(
      ({ isChecked }) => isChecked || forget(),
      (error: unknown) => error instanceof KeyLost || forget(),
    );
    return key;
  }

  /** The key as this client last read it, if it was checked then. */
  lastChecked(number: number): ReadKey | undefined {
    const key = this.known.get(number);
    return key?.isChecked ? key : undefined;
  }

  /** For a key that this client is about to store. A reading that gives these very bytes needs no other check. */
  expect({ number, bytes }: SealingKey): void {
    this.expected.set(number, bytes);
  }

  private async read(number: number): Promise<ReadKey> {
    const { cluster, catalog, ids } = this.context;
    const task = new Task(cluster.runtime, ids.next(), {});
    const address = { key: SYSTEM_KEY, slot: slotOf(number) };
    // Even a client that checks nothing else checks this, or a liar could choose the key that it seals under.
    const tryOnce = (): ReturnType<Reads['getWithRecord']> =>
      this.reads.getWithRecord(task, address, catalog.verify || 'auto');
    const { data, record } = await task.complete(() => retry(task, tryOnce)).catch(explain);
    // A repair empties a key that it has found lost.
    if (data.length === 0) throw new KeyLost();
    const isKnown = [this.lastChecked(number)?.bytes, this.expected.get(number)].some(
      (bytes) => bytes && Buffer.compare(bytes, data) === 0,
    );
    const key = { number, bytes: data, isChecked: task.isVerified || isKnown };
    // A key's record has a label that was sealed under that very key. If it opens, the key is right, with no spare node needed.
    if (record.sealed && !key.isChecked) {
      if (!unseal(key, record.sealed)) throw alteredKey();
      key.isChecked = true;
    }
    if (key.isChecked || !this.lastChecked(number)) this.known.set(number, key);
    return key;
  }
}

function explain(cause: unknown): never {
  if (!(cause instanceof RdcdsError)) throw cause;
  if (cause instanceof SharesLost) throw new KeyLost();
  // NOT_FOUND would be taken to be about the caller's own object.
  if (cause.code === 'NOT_FOUND')
    throw new AttributesLost('These attributes name a sealing key that does not exist.');
  throw cause.within('Attributes cannot be opened');
}

function alteredKey(): RdcdsError {
  return new RdcdsError(
    'CORRUPT',
    'Some node has served a wrong share of the sealing key, and too few are up to tell which. Try again with every node up.',
  );
}

export function slotOf(number: number): Slot {
  return ['sealing', number];
}
