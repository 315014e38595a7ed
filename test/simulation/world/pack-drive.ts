import type { PackFiles } from '../../../packages/server/src/storage/disk.js';
import type { World } from './world.js';

export const BLOCK_BYTES = 1024;

/** By pack, the blocks that are not holes, by their position. A blob's last block is as short as its bytes. */
export type PackImage = Map<number, Map<number, Uint8Array>>;

export const copyPacks = (packs: PackImage): PackImage =>
  new Map(Array.from(packs, ([pack, blocks]) => [pack, new Map(blocks)]));

/** What packs need of their drive. */
interface Hardware {
  /** `interrupt` says what a crash makes of it. */
  perform(finish: () => void, interrupt?: () => void): Promise<void>;
  /** Throws if the disk is in trouble, after calling `tear`. */
  checkWrite(tear: () => void): void;
  checkRead(): void;
  onGrowth(): void;
}

/** Pack files that keep no more than `PackFiles` promises: a crash leaves any blocks of a write, or of a freeing. */
export function packsOn(
  world: World,
  packs: PackImage,
  { perform, checkWrite, checkRead, onGrowth }: Hardware,
): PackFiles {
  const { random, scenario } = world;
  const dropping = (isDropped: (pack: number, position: number) => boolean): Promise<void> => {
    const drop = (share: number): void => {
      for (const [pack, blocks] of packs) {
        for (const position of blocks.keys())
          if (isDropped(pack, position) && (share === 1 || random.chance(share))) blocks.delete(position);
        if (blocks.size === 0) packs.delete(pack);
      }
    };
    return perform(
      () => drop(1),
      () => {
        world.count('faults', 'crash while freeing a pack');
        drop(random.pick([0, 0.5, 1]));
      },
    );
  };
  return {
    hasHoles: scenario.hasHoles,
    blockBytes: BLOCK_BYTES,
    write(pack, position, bytes) {
      const put = (share: number): void => {
        if (!packs.has(pack)) packs.set(pack, new Map());
        for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
          if (share === 1 || random.chance(share))
            packs.get(pack).set(position + at, Buffer.from(bytes.subarray(at, at + BLOCK_BYTES)));
        }
      };
      const tear = (): void => {
        world.count('faults', 'unsynced write to a pack lost or torn');
        put(random.pick([0, 0.5, 1]));
      };
      return perform(() => {
        checkWrite(tear);
        put(1);
        onGrowth();
      }, tear);
    },
    read: (pack, ranges) =>
      perform(() => {
        checkRead();
        for (const { position, target } of ranges) {
          target.fill(0);
          for (
            let start = position - (position % BLOCK_BYTES);
            start < position + target.length;
            start += BLOCK_BYTES
          ) {
            const part = packs
              .get(pack)
              ?.get(start)
              ?.subarray(Math.max(0, position - start), position + target.length - start);
            if (part) target.set(part, Math.max(0, start - position));
          }
        }
      }),
    free: (freed, runs) =>
      dropping(
        (pack, at) =>
          pack === freed && runs.some(([start, bytes]) => at >= start && at + BLOCK_BYTES <= start + bytes),
      ),
    remove: (removed) => dropping((pack) => pack === removed),
    cutAt: (first, position) => dropping((pack, at) => pack > first || (pack === first && at >= position)),
  };
}
