import type { Store } from '../../../packages/client/src/api/store.js';
import { START_MS } from '../world/process.js';
import type { World } from '../world/world.js';

/** A version whose making was acknowledged. */
export interface Known {
  key: string;
  versionId: string;
  data: Uint8Array;
  /** Until this true time, nothing that any client has tried may remove it. */
  safeUntil: number;
  isCompliance: boolean;
  /** Some call or rule may have removed it, once it was no longer safe. */
  isThreatened: boolean;
  /** Its removal was acknowledged. */
  isRemoved: boolean;
}

/** What the clients were told about versions, and so what the store must still show. */
export class Ledger {
  readonly versions: Known[] = [];

  constructor(private readonly world: World) {}

  get now(): number {
    return Math.floor(START_MS + this.world.scheduler.nowMs);
  }

  noteRemoved(version: Known): void {
    if (this.now < version.safeUntil) this.fail(version, 'was removed while it was locked');
    version.isRemoved = true;
  }

  async check(store: Store, version: Known): Promise<void> {
    const { key, versionId, isRemoved: wasRemoved } = version;
    const read = await store.get(key, { versionId }).catch((error) => {
      if (error.code !== 'NOT_FOUND') throw error;
    });
    if (!read) {
      if (!version.isThreatened || this.now < version.safeUntil) this.fail(version, 'is gone');
    } else if (wasRemoved) this.fail(version, 'came back after its removal');
    else if (Buffer.compare(read.data, version.data) !== 0) this.fail(version, 'has other bytes');
    else this.world.count('events', 'a version read the same');
  }

  /** With no call under way: each key has one latest version, which is what a plain read gives. */
  async checkListing(store: Store, keys: string[]): Promise<void> {
    for (const key of keys) {
      const listed = [];
      for await (const version of store.listVersions({ key, pageSize: this.world.random.between(1, 9) }))
        listed.push(version);
      const [latest] = listed;
      const current = await store.stat(key).catch((error) => {
        if (error.code !== 'NOT_FOUND') throw error;
      });
      const ids = listed.map(({ versionId }) => Number(versionId));
      const isSound =
        listed.every(({ isLatest }, index) => isLatest === (index === 0)) &&
        ids.every((id, index) => index === 0 || id < ids[index - 1]) &&
        current?.versionId === (latest?.deleteMarker ? undefined : latest?.versionId);
      if (!isSound)
        this.world.fail(
          'history is kept',
          `${key} is at ${current?.versionId}, and lists ${JSON.stringify(listed)}`,
        );
      for (const version of this.versions)
        if (version.key === key && !version.isThreatened && !ids.includes(Number(version.versionId)))
          this.fail(version, 'is not listed');
    }
  }

  private fail({ key, versionId }: Known, problem: string): void {
    this.world.fail('history is kept', `version ${versionId} of ${key} ${problem}`);
  }
}
