import { LANE_BYTES } from '@rdcds/coding';
import { FIRST_FORMAT } from '@rdcds/protocol';
import type {
  BlobFiles,
  Disk,
  FormatLabel,
  JournalFile,
  KeyValueEngine,
} from '../../../packages/server/src/storage/disk.js';
import { readJournalState } from '../../../packages/server/src/storage/journal.js';
import { readEntries, rowAt } from '../../../packages/server/src/storage/journal-format.js';
import { PAST_ALL_KEYS } from '../../../packages/server/src/storage/rows.js';
import { PREFIX } from '../../../packages/server/src/storage/table.js';
import { copyPacks, type PackImage, packsOn } from './pack-drive.js';
import type { Process } from './process.js';
import { Rows } from './rows.js';
import type { World } from './world.js';

const SECTOR_BYTES = 512;

export interface Image {
  format: number;
  rows: Rows;
  journal: Buffer;
  files: Map<number, Uint8Array>;
  packs: PackImage;
}

export const blankImage = ({ scenario }: World): Image => ({
  format: FIRST_FORMAT,
  rows: new Rows(),
  journal: Buffer.alloc(4096 * scenario.journalBlocks),
  files: new Map(),
  packs: new Map(),
});
export const copyImage = ({ format, rows, journal, files, packs }: Image): Image => ({
  format,
  rows: rows.copy(),
  journal: Buffer.from(journal),
  files: new Map(files),
  packs: copyPacks(packs),
});

const systemError = (code: string): Error => Object.assign(new Error(code), { code });

/** A disk that keeps no more than the `Disk` port promises. */
export class Drive {
  /** What would outlive a power cut. */
  image: Image;
  /** 'nearly full' shows in `freeBytes`. The others come unannounced. */
  trouble: 'nearly full' | 'full' | 'slow' | 'failing' | undefined;
  /** For each write under way, what a crash makes of it. */
  private readonly unsynced = new Set<() => void>();

  constructor(
    private readonly world: World,
    private readonly onGrowth: () => void,
  ) {
    this.image = blankImage(world);
  }

  /** Counted from the files and rows themselves, and not by the node. */
  get shareBytes(): number {
    const { rows, journal, files, packs } = this.image;
    const inline = new Map<string, Uint8Array | undefined>(
      rows.scan(PREFIX.inlineBlobs, PREFIX.inlineBlobs + PAST_ALL_KEYS, Infinity),
    );
    for (const [key, at] of readEntries(journal, readJournalState(rows)).entries) {
      if (key.startsWith(PREFIX.inlineBlobs)) inline.set(key, rowAt(journal, at));
    }
    let bytes = 0;
    for (const file of files.values()) bytes += file.length;
    for (const blocks of packs.values()) for (const block of blocks.values()) bytes += block.length;
    for (const row of inline.values()) bytes += row ? row.length - (row.length % LANE_BYTES) : 0;
    return bytes;
  }

  mount(process: Process): Disk {
    return {
      label: this.labelFor(process),
      engine: this.engineFor(process),
      journal: this.journalFor(process),
      files: this.filesFor(process),
      packs: packsOn(this.world, this.image.packs, {
        perform: (finish, interrupt) => this.perform(process, finish, interrupt),
        checkWrite: (tear) => this.checkWrite(tear),
        checkRead: () => this.checkRead(),
        onGrowth: this.onGrowth,
      }),
    };
  }

  crash(): void {
    for (const interrupt of this.unsynced) interrupt();
    this.unsynced.clear();
  }

  private labelFor(process: Process): FormatLabel {
    const { image } = this;
    return {
      get format() {
        return image.format;
      },
      raise: (format) => {
        const commit = (): void => void Object.assign(image, { format });
        const finish = (): void => {
          if (this.trouble === 'full') throw systemError('ENOSPC');
          commit();
        };
        return this.perform(process, finish, () => this.world.random.chance(0.5) && commit());
      },
    };
  }

  private engineFor(process: Process): KeyValueEngine {
    const { rows } = this.image;
    return {
      get: (key) => rows.get(key),
      floor: (key) => rows.floor(key),
      scan: (from, to, limit) => rows.scan(from, to, limit),
      freeze: () => Object.assign(rows.copy(), { close: () => undefined }),
      close: async () => undefined,
      write: (changes) => {
        const batch = Array.from(changes);
        const commit = (): void => {
          for (const [key, value] of batch) rows.set(key, value && Buffer.from(value));
          this.onGrowth();
        };
        const finish = (): void => {
          if (this.trouble === 'full') throw systemError('ENOSPC');
          commit();
        };
        return this.perform(process, finish, () => {
          if (this.world.random.chance(0.3)) commit();
          else this.world.count('faults', 'unsynced transaction lost');
        });
      },
    };
  }

  private journalFor(process: Process): JournalFile {
    const { journal } = this.image;
    return {
      read: () => Buffer.from(journal),
      write: (position, bytes) => {
        const tear = (): void => {
          this.world.count('faults', 'unsynced journal record lost or torn');
          const share = this.world.random.pick([0, 0.5, 0.9, 1]);
          for (let at = 0; at < bytes.length; at += SECTOR_BYTES) {
            if (this.world.random.chance(share))
              journal.set(bytes.subarray(at, at + SECTOR_BYTES), position + at);
          }
        };
        const finish = (): void => {
          if (this.trouble === 'failing' && this.world.random.chance(0.2)) {
            tear();
            throw systemError('EIO');
          }
          journal.set(bytes, position);
          this.onGrowth();
        };
        return this.perform(process, finish, tear);
      },
    };
  }

  private filesFor(process: Process): BlobFiles {
    const { random } = this.world;
    const { files } = this.image;
    return {
      write: (id, bytes) => {
        const tear = (): void => {
          this.world.count('faults', 'unsynced file lost or torn');
          const part = Buffer.from(bytes.subarray(0, random.between(0, bytes.length)));
          if (random.chance(0.7)) files.set(id, part.fill(0, random.between(0, part.length)));
        };
        const finish = (): void => {
          this.checkWrite(tear);
          files.set(id, Buffer.from(bytes));
          this.onGrowth();
        };
        return this.perform(process, finish, tear);
      },
      read: (id, ranges) =>
        this.perform(process, () => {
          this.checkRead();
          const file = files.get(id);
          if (!file) throw systemError('ENOENT');
          for (const { position, target } of ranges) {
            if (position + target.length > file.length) throw new Error('the file is cut short');
            target.set(file.subarray(position, position + target.length));
          }
        }),
      remove: (ids) => {
        const remove = (share: number): void => {
          for (const id of ids) if (random.chance(share)) files.delete(id);
        };
        return this.perform(
          process,
          () => remove(1),
          () => remove(0.5),
        );
      },
      listFrom: async (firstId) => [...files.keys()].filter((id) => id >= firstId),
      freeBytes: () => (this.trouble === 'nearly full' ? 0 : 2 ** 40),
    };
  }

  private checkWrite(tear: () => void): void {
    if (this.trouble !== 'full' && this.trouble !== 'failing') return;
    tear();
    throw systemError(this.trouble === 'full' ? 'ENOSPC' : 'EIO');
  }

  private checkRead(): void {
    if (this.trouble === 'failing' && this.world.random.chance(0.3)) throw systemError('EMFILE');
  }

  private perform(process: Process, finish: () => void, interrupt?: () => void): Promise<void> {
    const { random, scenario, scheduler } = this.world;
    const usualMs = (interrupt ? scenario.syncMs : 0.3) * (0.3 + 1.4 * random.fraction());
    if (interrupt) this.unsynced.add(interrupt);
    return new Promise((resolve, reject) => {
      const complete = (): void => {
        if (interrupt) this.unsynced.delete(interrupt);
        try {
          resolve(finish());
        } catch (error) {
          reject(error);
        }
      };
      const delayMs = this.trouble === 'slow' ? random.spread(20, 600) : usualMs;
      scheduler.after(delayMs, () => process.step(complete));
    });
  }
}
