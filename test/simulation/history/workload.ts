import type { Store } from '../../../packages/client/src/api/store.js';
import type { Callers } from '../callers.js';
import type { World } from '../world/world.js';
import type { Known, Ledger } from './ledger.js';

export const HOUR_MS = 3600_000;
export const BUCKET = 'h';
/** A rule removes this key's earlier versions almost at once. */
const SHORT_LIVED = 'h/short';
/** A rule for the others waits an hour, which no run lasts. */
export const KEYS = ['h/a', 'h/m', SHORT_LIVED];
export const OUTSIDE = 'out';
export const RULES = [
  { prefix: 'short', keepVersionsMs: 300 },
  { keepVersionsMs: HOUR_MS, expireAfterMs: HOUR_MS },
];

const EXPECTED_CODES = [
  'NOT_FOUND',
  'CONFLICT',
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
  'INVALID_ARGUMENT',
  'FORBIDDEN',
  'QUOTA_EXCEEDED',
];
// biome-ignore format: a table
const KINDS = Object.entries({ put: 6, delete: 1, rename: 2, restore: 2, remove: 5, unlock: 2, alter: 2, read: 5 })
  .flatMap(([kind, weight]) => Array<string>(weight).fill(kind));

/** Makes versions, and tries to destroy them with an admin's credential. */
export class HistoryWorkload {
  running = 0;

  constructor(
    private readonly world: World,
    private readonly callers: Callers,
    private readonly ledger: Ledger,
  ) {}

  /** Starts one call that nobody waits for. */
  async launch(kind = this.world.random.pick(KINDS)): Promise<void> {
    const { world, ledger } = this;
    const client = world.random.pick(this.callers.clients);
    const [key, version] = [world.random.pick(KEYS), world.random.pick(ledger.versions)];
    const name = version ? kind : 'put';
    this.running++;
    world.trace?.(
      `${client.name} calls ${name} with ${key}, or version ${version?.versionId} of ${version?.key}`,
    );
    const error = await client.unlessDead(
      this.run(client.store, name, key, version).then(
        () => undefined,
        (error) => error,
      ),
    );
    world.trace?.(`${client.name} ends ${name}: ${error}`);
    world.count('operations', error ? `ended in ${error.code}` : name);
    if (error?.details?.lockMode) world.count('events', 'a lock refused a call');
    if (error && !EXPECTED_CODES.includes(error.code))
      world.fail('no internal error', `${name} failed: ${error.stack}`);
    this.running--;
  }

  private async run(store: Store, kind: string, key: string, version: Known): Promise<unknown> {
    const { random, scenario } = this.world;
    const options = { secrecy: random.between(0, scenario.shape.slack) };
    switch (kind) {
      case 'put':
        return this.put(store, key, options);
      case 'delete':
        return store.delete(key);
      case 'rename':
        return store.rename(key, random.pick([OUTSIDE, OUTSIDE, ...KEYS]));
      case 'restore': {
        const { versionId } = await store.restoreVersion(version.key, version.versionId);
        return this.remember({ key: version.key, versionId, data: version.data });
      }
      case 'remove': {
        const bypassGovernance = random.chance(0.3);
        if (bypassGovernance && !version.isCompliance) version.safeUntil = 0;
        version.isThreatened = true;
        await store.delete(version.key, { versionId: version.versionId, bypassGovernance });
        return this.ledger.noteRemoved(version);
      }
      case 'unlock':
        if (!version.isCompliance) version.safeUntil = 0;
        return store.setLock(version.key, {
          versionId: version.versionId,
          lock: null,
          bypassGovernance: true,
        });
      case 'alter':
        return random.chance(0.5)
          ? store.update(random.pick([OUTSIDE, key]), Uint8Array.of(1), options)
          : store.refresh({ prefix: random.pick([OUTSIDE, key]) });
      default:
        return this.ledger.check(store, version);
    }
  }

  private async put(store: Store, key: string, options: object): Promise<void> {
    const { random, scenario } = this.world;
    const data = random.fill(new Uint8Array(random.between(1, 2 * scenario.layout.segmentBytes)));
    const mode = random.pick([undefined, 'governance', 'compliance', 'compliance']);
    const until = this.ledger.now + random.pick([random.between(300, 6000), HOUR_MS / 2]);
    const lock = mode && { mode, until: new Date(until) };
    const { versionId } = await store.put(key, data, { ...options, lock, attributes: { key } });
    this.remember({ key, versionId, data, safeUntil: mode ? until : 0, isCompliance: mode === 'compliance' });
  }

  private remember(version: Partial<Known>): void {
    this.world.trace?.(
      `made version ${version.versionId} of ${version.key}, safe until ${version.safeUntil}`,
    );
    const isThreatened = version.key === SHORT_LIVED;
    this.ledger.versions.push({
      safeUntil: 0,
      isCompliance: false,
      isRemoved: false,
      isThreatened,
      ...version,
    });
  }
}
