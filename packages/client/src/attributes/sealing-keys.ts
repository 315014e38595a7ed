// The keys under which attributes are sealed are objects of the store, so there is still no key to keep. There is
// at most one for each secrecy, and it never changes, so a client reads each only once.
import {
  type Address,
  quorumOf,
  RdcdsError,
  SEALING_KEY_BYTES,
  type Slot,
  SYSTEM_KEY,
} from '@rdcds/protocol';
import type { Changes } from '../changes/changes.js';
import { putRecipe } from '../changes/recipes.js';
import type { SecrecyPolicy } from '../changes/secrecy.js';
import { Source } from '../changes/source.js';
import type { Catalog } from '../cluster/catalog.js';
import type { Cluster } from '../cluster/cluster.js';
import { Roster } from '../cluster/roster.js';
import type { Coder } from '../coder.js';
import type { Reads } from '../reads/reads.js';
import type { Task } from '../task.js';
import type { SealingKey } from './label.js';

const MAKING_TRIES = 3;

export interface KeyParts {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
  changes: Changes;
  reads: Reads;
}

export class SealingKeys {
  private readonly keys = new Map<number, Promise<SealingKey>>();
  private readonly making = new Map<number, Promise<void>>();
  /** The highest secrecy that is known to have a key, or -1. */
  private best = -1;
  private listing: Promise<void> | undefined;

  constructor(private readonly parts: KeyParts) {}

  get(secrecy: number): Promise<SealingKey> {
    let key = this.keys.get(secrecy);
    if (!key) {
      key = this.read(secrecy);
      this.keys.set(secrecy, key);
      key.catch(() => this.keys.delete(secrecy));
    }
    return key;
  }

  /** The best key there is. If the live nodes would hide a new one better, it makes that first. */
  async forChange(policy: SecrecyPolicy, task: Task): Promise<SealingKey> {
    const { cluster } = this.parts;
    const { slack } = cluster.shape;
    const isEnough = (): boolean => this.best >= Math.max(policy.least, slack - cluster.suspects.size);
    for (let tries = 1; !isEnough(); tries++) {
      // Changes that begin together share one listing.
      this.listing ??= this.findBest().finally(() => {
        this.listing = undefined;
      });
      await this.listing;
      if (isEnough()) break;
      const offered = slack - (await new Roster(cluster, task, policy.need, 1).dropouts()).size;
      if (this.best >= offered) break;
      try {
        await this.make(offered);
      } catch (error) {
        if (!(error instanceof RdcdsError)) throw error;
        // Another client was first, or a node has just gone. Either way the caller's own change is not in doubt.
        const mayPass = ['CONFLICT', 'OUTCOME_UNKNOWN', 'UNAVAILABLE', 'QUOTA_EXCEEDED'].includes(error.code);
        if (mayPass && tries < MAKING_TRIES) continue;
        if (error.code !== 'OUTCOME_UNKNOWN' && error.code !== 'CONFLICT') throw error;
        throw new RdcdsError(
          'UNAVAILABLE',
          'The key that seals attributes could not be stored. Nothing was written: try again.',
          { cause: error },
        );
      }
    }
    return this.get(this.best);
  }

  private async findBest(): Promise<void> {
    for await (const { slot } of this.parts.catalog.records({ space: 'sealing' }))
      this.best = Math.max(this.best, slot?.[1] ?? -1);
  }

  private make(secrecy: number): Promise<void> {
    const { cluster, changes } = this.parts;
    let making = this.making.get(secrecy);
    if (!making) {
      const recipe = {
        ...putRecipe(this.parts, new Source(cluster.runtime.secretBytes(SEALING_KEY_BYTES)), false),
        slot: slotOf(secrecy),
      };
      making = changes
        .make(SYSTEM_KEY, { secrecy, ifVersion: 0 }, recipe)
        .then(() => {
          this.best = Math.max(this.best, secrecy);
        })
        .finally(() => this.making.delete(secrecy));
      this.making.set(secrecy, making);
    }
    return making;
  }

  private async read(secrecy: number): Promise<SealingKey> {
    try {
      return { secrecy, bytes: await this.readVerified({ key: SYSTEM_KEY, slot: slotOf(secrecy) }) };
    } catch (error) {
      if (!(error instanceof RdcdsError)) throw error;
      // NOT_FOUND would be taken to be about the caller's own object.
      const code = error.code === 'NOT_FOUND' ? 'CORRUPT' : error.code;
      throw new RdcdsError(code, `Attributes cannot be opened. ${error.message}`, {
        cause: error,
      });
    }
  }

  /**
   * A forged record would make honest nodes serve a key of zeros, so one node's word is never taken for it. The
   * shares are checked too, wherever the live nodes allow.
   */
  private async readVerified(address: Address): Promise<Uint8Array> {
    const { cluster, catalog, reads } = this.parts;
    const { shape, suspects } = cluster;
    const verifyRecord = Math.max(catalog.verify, Math.min(1, quorumOf(shape) - 1));
    const readAt = async (verify: number): Promise<Uint8Array> =>
      (await reads.get(address, { verify, verifyRecord })).data;
    if (catalog.verify > 0 || shape.nodes - suspects.size <= shape.readThreshold)
      return readAt(catalog.verify);
    return readAt(1).catch((error: unknown) => {
      if (error instanceof RdcdsError && error.code === 'UNAVAILABLE') return readAt(0);
      throw error;
    });
  }
}

function slotOf(secrecy: number): Slot {
  return ['sealing', secrecy];
}
