// Makes the files in a folder match the keys under a prefix.
import { type BigIntStats, lstatSync } from 'node:fs';
import { mkdir, opendir, rm, rmdir } from 'node:fs/promises';
import { ignoring, onFile, systemFailure } from '@rdcds/platform/files';
import { keySchema, quote, RdcdsError, systemCodeOf, unlessNotFound } from '@rdcds/protocol';
import { checkArguments } from '../api/arguments.js';
import type { BulkOutcome, BulkReport, PullOptions } from '../api/folders.js';
import type { Stat } from '../api/results.js';
import type { Store } from '../api/store.js';
import { differenceOf } from './comparison.js';
import { Destination } from './destination.js';
import { download, type Receiver, timeAndModeFor } from './download.js';
import { Draft, setTimeAndMode } from './draft.js';
import { attributesBeyondFile, PERMISSIONS } from './file-attributes.js';
import { foldersOf, isFolderPath, reasonToSkip } from './paths.js';
import { type Advance, type Run, runBulk } from './run.js';
import { type Mirror, mirrorOf, objectsOf, sizesOf } from './selection.js';
import { type Entry, pairUp, walk } from './walk.js';

export async function pull(
  store: Store,
  defaults: { cluster: string; verify: number | 'auto' },
  prefix: string,
  dir: string,
  options: PullOptions = {},
): Promise<BulkReport> {
  checkArguments({ prefix, dir, pull: options });
  const mirror = mirrorOf(store, dir, prefix, options);
  const { verify } = options;
  const resumeScope = [defaults.cluster, verify ?? defaults.verify];
  const work = (run: Run): Promise<void> =>
    onFile('write', dir, () =>
      new Pull(run, mirror, { ...options }, { store, run, verify, resumeScope }).all(),
    );
  return runBulk(options, { verb: 'write', sizes: sizesOf(mirror), work });
}

class Pull {
  private destination: Destination;
  private readonly drafts: string[] = [];
  /** What `delete` is to remove. A folder comes before those inside it. */
  private readonly extraFiles = new Set<string>();
  private readonly extraFolders = new Set<string>();
  /** The objects that cannot be written until `delete` has removed a file or folder that is in their way. */
  private readonly blocked = new Map<string, Stat>();
  private hasFiles = false;

  constructor(
    private readonly run: Run,
    private readonly mirror: Mirror,
    private readonly options: PullOptions,
    private readonly receiver: Receiver,
  ) {
    this.destination = new Destination(mirror.root, run.dryRun);
  }

  async all(): Promise<void> {
    const { run, mirror, options } = this;
    const { root, prefix, isExcluded } = mirror;
    const folder = await opendir(root).catch(ignoring('ENOENT'));
    await folder?.close();
    if (options.delete) await this.checkPrefix();
    if (!run.dryRun) await mkdir(root, { recursive: true });
    for await (const { path, entry, object } of pairUp(
      folder ? walk(root, isExcluded) : [],
      objectsOf(mirror),
      prefix,
    )) {
      run.signal.throwIfAborted();
      if (entry) this.noteEntry(entry, object !== undefined);
      if (object) await this.startObject(path, object, entry);
    }
    if (await run.mayDelete(this.extraFiles.size)) {
      if (!this.hasFiles && this.extraFiles.size > 0)
        this.refuseEmpty('No key that a file could have starts with');
      if (!run.dryRun) for (const path of this.drafts) await Draft.removeUnlessHeld(`${root}/${path}`);
      if (options.delete) await this.removeExtras();
    }
    await this.startBlocked();
  }

  /** A listing that lacks keys would make `delete` remove their files, so two common causes of one are refused. */
  private async checkPrefix(): Promise<void> {
    const { store, prefix } = this.mirror;
    // A credential for only a part of the prefix may list that part, but it may not look the prefix up.
    await unlessNotFound(store.stat(prefix || '\0'));
    for await (const _ of store.list({ prefix, pageSize: 1 })) return;
    this.refuseEmpty('No key starts with');
  }

  private refuseEmpty(finding: string): void {
    if (this.options.allowEmpty) return;
    const message = `${finding} ${quote(this.mirror.prefix)}, so every file in the folder would be deleted.`;
    throw new RdcdsError('NOT_FOUND', message, { advice: 'allowEmpty' });
  }

  private noteEntry(entry: Entry, hasObject: boolean): void {
    const { path } = entry;
    const key = this.mirror.prefix + path;
    if (entry.kind === 'folder') this.destination.noteFolder(path);
    if (entry.kind === 'draft') this.drafts.push(path);
    if (!this.options.delete || hasObject) return;
    if (entry.kind === 'file') this.extraFiles.add(path);
    else if (entry.kind === 'folder') this.extraFolders.add(path);
    else if (entry.kind === 'unreadable') this.run.fail(key, systemFailure('read', 'it', entry.error));
    else if (entry.kind !== 'draft') {
      // No push stores such an entry, so the lack of a key does not mean that anybody deleted it.
      const reason = entry.kind === 'other' ? entry.reason : 'its name is not UTF-8';
      this.run.skip(key, `${reason}, so it is not deleted`);
    }
  }

  private async startObject(path: string, object: Stat, entry: Entry | undefined): Promise<void> {
    const reason = reasonToSkip(path, object);
    if (reason) return this.run.skip(object.key, reason);
    this.hasFiles ||= !isFolderPath(path);
    if (foldersOf(path).some((folder) => this.extraFiles.has(folder.slice(0, -1))))
      this.blocked.set(path, object);
    else if (await this.makeFolders(path, object)) {
      if (this.options.delete && !entry && isRealFolder(`${this.mirror.root}/${path}`))
        this.blocked.set(path, object);
      else await this.startFile(path, object, entry);
    }
  }

  /** If something is still in an object's way, as when a failure has prevented the deletions, that object fails. */
  private async startBlocked(): Promise<void> {
    const { run } = this;
    const wouldBeCleared = run.dryRun && run.report.failed.length === 0;
    this.destination = new Destination(this.mirror.root, run.dryRun);
    for (const [path, object] of this.blocked) {
      if (wouldBeCleared)
        await run.start(object.key, object.size, async () => (isFolderPath(path) ? undefined : 'copied'));
      else if (await this.makeFolders(path, object)) await this.startFile(path, object, undefined);
    }
  }

  /** Makes the folders of `path`, and returns whether a file is then to be written. */
  private async makeFolders(path: string, object: Stat): Promise<boolean> {
    try {
      await this.destination.prepare(path, object);
    } catch (error) {
      this.run.fail(object.key, error);
      return false;
    }
    for (const folder of foldersOf(path)) this.extraFolders.delete(folder);
    return !isFolderPath(path);
  }

  private startFile(path: string, object: Stat, entry: Entry | undefined): Promise<void> {
    const { run, destination } = this;
    return run.start(object.key, object.size, (advance) =>
      destination.inTurn(path, async () => {
        const stats = entry?.kind === 'file' ? entry.stats : await destination.look(path, 'a file');
        return this.pullFile(path, object, stats, advance);
      }),
    );
  }

  private async pullFile(
    path: string,
    object: Stat,
    stats: BigIntStats | undefined,
    advance: Advance,
  ): Promise<BulkOutcome> {
    const { signal, dryRun } = this.run;
    const { checksum } = this.options;
    const target = `${this.mirror.root}/${path}`;
    const difference = stats ? await differenceOf(target, stats, object, { checksum, signal }) : 'bytes';
    if (difference === 'none') return 'unchanged';
    if (difference === 'time or mode') {
      // If a file that has changed since got the object's time, every later pull would take it for unchanged.
      const now = lstatSync(target, { bigint: true });
      if (now.ino !== stats?.ino || now.mtimeNs !== stats.mtimeNs)
        throw new RdcdsError('CONFLICT', 'Another pull or program changed the file meanwhile. Pull again.');
      if (!dryRun) await setTimeAndMode(target, timeAndModeFor(object));
      return 'updated';
    }
    this.run.addDropped(object.key, attributesBeyondFile(path, object));
    if (!dryRun)
      await download(this.receiver, object, target, stats && Number(stats.mode) & PERMISSIONS, advance);
    return 'copied';
  }

  private async removeExtras(): Promise<void> {
    const { run } = this;
    const { store, root, prefix } = this.mirror;
    for (const path of this.extraFiles) {
      const key = prefix + path;
      await run.start(key, 0, async () => {
        // The key may have been created after the listing passed its place.
        const isKey = keySchema.safeParse(key).success;
        if (isKey && (await unlessNotFound(store.stat(key, { verify: this.options.verify }))))
          return undefined;
        if (!run.dryRun) await rm(`${root}/${path}`, { force: true });
        return 'deleted';
      });
    }
    if (!(await run.mayDelete(0)) || run.dryRun) return;
    for (const path of [...this.extraFolders].reverse()) {
      await rmdir(`${root}/${path}`).catch((error: unknown) => {
        // A folder stays if it holds something that was excluded or skipped.
        if (systemCodeOf(error) !== 'ENOTEMPTY') run.fail(prefix + path, error);
      });
    }
  }
}

function isRealFolder(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  } catch {
    // Writing the file will meet the same error, and report it.
    return false;
  }
}
