// Chooses the key under which a change seals its attributes. The key must be as secret as the change itself, be checked,
// and still be on the nodes. If there is no such key, a new one is made.
import {
  hasCode,
  parseSealingNumber,
  RdcdsError,
  SEALING_KEY_BYTES,
  SINCE_FORMAT,
  SYSTEM_KEY,
  sealingNumber,
} from '@rdcds/protocol';
import type { Task } from '../calls/task.js';
import { type ChangeContext, makeChange, type Sealer } from '../changing/change.js';
import { Input } from '../changing/input.js';
import { putRecipe } from '../changing/recipes.js';
import type { SecrecyPolicy } from '../changing/secrecy.js';
import { DropoutTracker } from '../connecting/dropout-tracker.js';
import { spareNodes } from '../connecting/levels.js';
import { emptyLabel, type SealingKey, seal } from './label.js';
import { AttributesLost, type SealingKeys, slotOf } from './sealing-keys.js';

const MAKING_TRIES = 3;

export class KeyChooser {
  /** The numbers of all keys that are known to exist: the most secret first, and among those the newest. */
  private numbers: number[] = [];
  private listing: Promise<void> | undefined;
  private readonly making = new Map<number, Promise<void>>();
  private chosen: number | undefined;
  private readonly lost = new Set<number>();

  constructor(
    private readonly context: ChangeContext,
    private readonly keys: SealingKeys,
  ) {}

  /** Resolves to the most secret key. If the live nodes could store a more secret one, it makes that first. */
  async forChange(policy: SecrecyPolicy, task: Task): Promise<SealingKey> {
    const { cluster } = this.context;
    const { slack } = cluster.shape;
    const hoped = Math.max(policy.least, slack - cluster.suspects.size);
    const usual = await this.firstUsable(this.chosen === undefined ? [] : [this.chosen], hoped);
    if (usual) return usual;
    let failure: RdcdsError | undefined;
    for (let tries = 0; ; tries++) {
      await this.list();
      const offered =
        slack - (await new DropoutTracker(cluster, task, () => policy.requirement, 1).choose()).size;
      // Another change may make a key while these are tried. Keeping this list makes both pick the same number, and so share it.
      const { numbers } = this;
      const found = await this.firstUsable(numbers, offered);
      if (found) return found;
      if (tries === MAKING_TRIES) throw notStored(failure);
      const number = await this.freeNumber(numbers, offered, task);
      try {
        await this.make(number);
        // The key is read back, since only one node has said that the commit succeeded.
        const made = await this.firstUsable([number], offered);
        if (made) return made;
      } catch (error) {
        // Another client was first, or a node has just gone. Either way the caller's own change is not in doubt.
        if (!hasCode(error, 'CONFLICT', 'OUTCOME_UNKNOWN', 'UNAVAILABLE', 'QUOTA_EXCEEDED')) throw error;
        failure = error;
      }
    }
  }

  private async firstUsable(
    numbers: readonly number[],
    leastSecrecy: number,
  ): Promise<SealingKey | undefined> {
    for (const number of numbers) {
      if (parseSealingNumber(number).secrecy < leastSecrecy) break;
      const key = await this.ifUsable(number);
      if (!key) continue;
      this.chosen = number;
      return key;
    }
    return undefined;
  }

  /**
   * Undefined if this key cannot be used but a new one could. If a new one would fail alike, as with too many nodes down,
   * it throws, or else every change would add another useless key.
   */
  private async ifUsable(number: number): Promise<SealingKey | undefined> {
    const { keys } = this;
    const { cluster, catalog } = this.context;
    const { shape, suspects } = cluster;
    try {
      const key = await keys.stored(number);
      // Until the upgrade, a shape without a spare node has no way at all to check a key.
      const cannotCheck = spareNodes(shape) === 0 && !catalog.hasFormat(SINCE_FORMAT.keyGenerations);
      this.lost.delete(number);
      return key.isChecked || cannotCheck ? key : undefined;
    } catch (error) {
      if (error instanceof AttributesLost) this.lost.add(number);
      const couldReadNew =
        suspects.size + (catalog.verify === 'auto' ? 0 : catalog.verify) <= spareNodes(shape);
      const isMissingOnLiveNodes = hasCode(error, 'UNAVAILABLE') && couldReadNew;
      if (error instanceof AttributesLost || isMissingOnLiveNodes) return undefined;
      const earlier = keys.lastChecked(number);
      if (earlier) return earlier;
      throw error;
    }
  }

  /** Changes that begin together share one listing. */
  private list(): Promise<void> {
    const { cluster, catalog } = this.context;
    const listAll = async (): Promise<void> => {
      const numbers: number[] = [];
      for await (const { slot } of catalog.records({ space: 'sealing' }, cluster.liars))
        if (slot) numbers.push(slot[1]);
      const secrecyOf = (number: number): number => parseSealingNumber(number).secrecy;
      this.numbers = numbers.sort((a, b) => secrecyOf(b) - secrecyOf(a) || b - a);
    };
    this.listing ??= listAll().finally(() => {
      this.listing = undefined;
    });
    return this.listing;
  }

  /** A number is never used twice, since clients keep the keys that they have read. */
  private async freeNumber(taken: readonly number[], secrecy: number, task: Task): Promise<number> {
    let generation = 0;
    while (taken.includes(sealingNumber(secrecy, generation))) generation++;
    if (generation > 0) await this.requireGenerations(task, this.lost.has(sealingNumber(secrecy, 0)));
    return sealingNumber(secrecy, generation);
  }

  private async requireGenerations(task: Task, isLost: boolean): Promise<void> {
    await this.context.catalog
      .requireFormat(SINCE_FORMAT.keyGenerations, task.check)
      .catch((error: unknown) => {
        if (!hasCode(error, 'FORBIDDEN')) throw error;
        throw new RdcdsError(
          isLost ? 'CORRUPT' : 'UNAVAILABLE',
          `The key that seals attributes ${isLost ? 'is lost' : 'cannot be checked until more nodes are up'}, and no new one can be made. ${error.message}`,
          { cause: error, details: error.details },
        );
      });
  }

  private make(number: number): Promise<void> {
    const { cluster, catalog } = this.context;
    const store = async (): Promise<void> => {
      const { secrecy } = parseSealingNumber(number);
      const key = { number, bytes: cluster.runtime.secretBytes(SEALING_KEY_BYTES) };
      // An empty label under the key itself lets a reader check the key even with no node to spare.
      const proof: Sealer = async () => ({
        secrecy,
        seal: async () => seal(key, emptyLabel(), cluster.runtime),
      });
      const recipe = { ...putRecipe(new Input(key.bytes), false), slot: slotOf(number) };
      const sealer = catalog.hasFormat(SINCE_FORMAT.keyGenerations) ? proof : undefined;
      this.keys.expect(key);
      await makeChange(this.context, SYSTEM_KEY, { secrecy, ifVersion: 0 }, recipe, sealer);
    };
    const making = this.making.get(number) ?? store().finally(() => this.making.delete(number));
    this.making.set(number, making);
    return making;
  }
}

/** `CONFLICT` and `OUTCOME_UNKNOWN` are not passed on, since the caller would take them to be about its own change. */
function notStored(cause: RdcdsError | undefined): RdcdsError {
  if (cause?.code === 'UNAVAILABLE' || cause?.code === 'QUOTA_EXCEEDED') return cause;
  const message = 'The key that seals attributes could not be stored. Nothing was written: try again.';
  return new RdcdsError('UNAVAILABLE', message, { cause });
}
