// A node's backups on a real disk. Each is a data directory, which a node can start on as it is. It is written under a
// hidden name, with a file that keeps any node from starting on it, and gets its own name only once all of it is synced.
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rename, rm, stat, unlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignoring, onFile } from '@rdcds/platform/files';
import { type BackupCopy, backupCopySchema, MIB, quote } from '@rdcds/protocol';
import { BACKUP_FACTS, BLOBS, openDataDirectory, UNFINISHED_BACKUP } from '../storage/data-directory.js';
import type { Disk } from '../storage/disk.js';
import { syncDirectory } from '../storage/file-io.js';
import { freeSpaceMeter } from '../storage/free-space.js';
import { checkIdentity, type Owner } from '../storage/identity.js';
import { copySparseFile } from './sparse-copy.js';

const factsSchema = backupCopySchema.pick({ id: true, time: true, bytes: true, damaged: true });

export class BackupDirectory {
  private readonly measureFreeBytes: () => Promise<number>;
  /** It names the owner, since several nodes may have been given one directory. */
  private readonly draftPrefix: string;

  /** A copy leaves `limits.reserveBytes` free, since it may share its disk with the node's own data. */
  constructor(
    private readonly root: string,
    private readonly dataDir: string,
    private readonly owner: Owner,
    private readonly limits: { reserveBytes: number },
  ) {
    this.measureFreeBytes = freeSpaceMeter(root);
    this.draftPrefix = `.unfinished-${owner.cluster}-${owner.node}-`;
  }

  pathOf(name: string): string {
    return join(this.root, name);
  }

  /** The whole copies, oldest first. Whatever else is in the directory is not this node's, and is left alone. */
  async list(): Promise<BackupCopy[]> {
    const names = (await this.entries()).filter((name) => !name.startsWith('.'));
    const copies = await Promise.all(names.map((name) => this.find(name)));
    return copies.filter((copy) => copy !== undefined).sort((a, b) => a.time - b.time);
  }

  /** `fill` writes the rows, and this adds the files of shares. It keeps `copy.bytes` up to date. */
  async write(copy: BackupCopy, fill: (disk: Disk) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { name, path } = copy;
    // The node has crashed after making this copy, and is applying the entry again.
    if ((await this.find(name))?.id === copy.id) return;
    if (existsSync(path)) throw new Error(`${quote(path)} exists already`);
    const draft = this.pathOf(this.draftPrefix + name);
    await onFile('write', this.root, async () => {
      await mkdir(this.root, { recursive: true, mode: 0o700 });
      const files = await filesUnder(this.dataDir);
      let leftBytes = files.reduce((sum, { bytes }) => sum + bytes, 0);
      await this.checkRoom(leftBytes);
      try {
        const disk = await openDataDirectory(draft, this.owner, { mustBeBlank: true });
        await writeFile(join(draft, UNFINISHED_BACKUP), '', { flush: true })
          .then(() => fill(disk))
          .finally(() => disk.close());
        copy.bytes = (await filesUnder(draft)).reduce((sum, { bytes }) => sum + bytes, 0);
        const blobs = files.filter((file) => file.name.startsWith(BLOBS) && /\d$/.test(file.name));
        leftBytes = blobs.reduce((sum, { bytes }) => sum + bytes, 0);
        for (const file of blobs) {
          await this.checkRoom(leftBytes);
          await copySparseFile(join(this.dataDir, file.name), join(draft, file.name), signal, (bytes) => {
            copy.bytes += bytes;
          });
          leftBytes -= file.bytes;
        }
        for (const folder of new Set([BLOBS, ...blobs.map((file) => dirname(file.name))]))
          await syncDirectory(join(draft, folder));
        await this.publish(draft, copy);
      } finally {
        await rm(draft, { recursive: true, force: true });
      }
    });
  }

  async remove(name: string): Promise<void> {
    if (!(await this.find(name))) return;
    // It loses its name first, so that a crash cannot leave a part of it that looks whole.
    const draft = this.pathOf(this.draftPrefix + name);
    await rename(this.pathOf(name), draft);
    await syncDirectory(this.root);
    await rm(draft, { recursive: true });
  }

  async removeUnfinished(): Promise<void> {
    for (const name of await this.entries())
      if (name.startsWith(this.draftPrefix)) await rm(this.pathOf(name), { recursive: true });
  }

  private async entries(): Promise<string[]> {
    return (await readdir(this.root).catch(ignoring('ENOENT', 'ENOTDIR'))) ?? [];
  }

  private async find(name: string): Promise<BackupCopy | undefined> {
    const path = this.pathOf(name);
    return checkIdentity(path, this.owner, name)
      .then(() => readFile(join(path, BACKUP_FACTS), 'utf8'))
      .then((text) => ({ ...factsSchema.parse(JSON.parse(text)), name, path, state: 'whole' as const }))
      .catch(() => undefined);
  }

  private async checkRoom(neededBytes: number): Promise<void> {
    const roomBytes = Math.max(0, (await this.measureFreeBytes()) - this.limits.reserveBytes);
    if (neededBytes > roomBytes)
      throw new Error(
        `no room: it needs ${Math.ceil(neededBytes / MIB)} MiB more, and ${quote(this.root)} has ` +
          `${Math.floor(roomBytes / MIB)} MiB beyond the node's reserve`,
      );
  }

  private async publish(draft: string, copy: BackupCopy): Promise<void> {
    const facts = `${JSON.stringify(factsSchema.parse(copy), null, 2)}\n`;
    await writeFile(join(draft, BACKUP_FACTS), facts, { flush: true });
    await unlink(join(draft, UNFINISHED_BACKUP));
    await syncDirectory(draft);
    await rename(draft, copy.path);
    for (const folder of [this.root, dirname(this.root)]) await syncDirectory(folder);
  }
}

/** The files that are there now, each with the room that it takes, which leaves out its holes. */
async function filesUnder(folder: string): Promise<{ name: string; bytes: number }[]> {
  const blobs = await readdir(join(folder, BLOBS), { recursive: true });
  const files = [];
  for (const name of [...(await readdir(folder)), ...blobs.map((blob) => join(BLOBS, blob))]) {
    const stats = await stat(join(folder, name)).catch(ignoring('ENOENT'));
    if (stats?.isFile()) files.push({ name, bytes: 512 * stats.blocks });
  }
  return files;
}
