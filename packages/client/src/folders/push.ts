// Makes the keys under a prefix match the files in a folder. Each change has the condition that its key is still as
// it was listed, so a push never undoes what somebody else has stored meanwhile.
import { closeSync, constants, fstatSync, open } from 'node:fs';
import { lstat, opendir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { releaseChunk } from '@rdcds/platform';
import { onFile, readSteadyFile } from '@rdcds/platform/files';
import {
  hasCode,
  keySchema,
  MAX_KEY_BYTES,
  MAX_OBJECT_BYTES,
  quote,
  RdcdsError,
  unlessNotFound,
} from '@rdcds/protocol';
import { checkArguments } from '../api/arguments.js';
import type { BulkOutcome, BulkReport, PushOptions } from '../api/folders.js';
import type { Stat } from '../api/results.js';
import type { Store } from '../api/store.js';
import { putWithEtag } from '../attributes/etag.js';
import { currentAttributes, markedAsCurrent } from '../attributes/file-metadata.js';
import { differenceOf } from './comparison.js';
import { attributesBeyondFile, attributesOfFile, timeAndModeOf } from './file-attributes.js';
import { MAX_WHOLE_BYTES, type Sender, sendInParts, UnfinishedUploads } from './parts.js';
import { foldersOf, problemWithObject, reasonToSkip } from './paths.js';
import { type Advance, type Run, runBulk } from './run.js';
import { type Mirror, mirrorOf, objectsOf } from './selection.js';
import { isOverShared } from './versioning.js';
import { type Entry, type FileEntry, pairUp, walk } from './walk.js';

/** A file may have become a link or a FIFO since the walk saw it. Opening it must not follow that, or wait for it. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const openFd = promisify(open);

export async function push(
  store: Store,
  defaults: Pick<Sender, 'compact' | 'segmentBytes'>,
  dir: string,
  prefix: string,
  options: PushOptions = {},
): Promise<BulkReport> {
  checkArguments({ dir, prefix, push: options });
  const mirror = mirrorOf(store, dir, prefix, options);
  const { secrecy, compact = defaults.compact } = options;
  const work = async (run: Run): Promise<void> => {
    await (await opendir(dir)).close();
    const unfinished = await UnfinishedUploads.of(mirror);
    const sender = { ...defaults, store, run, unfinished, secrecy, compact };
    await new Push(run, mirror, { ...options }, sender).all();
  };
  return runBulk(options, {
    sizes: fileSizesOf(mirror),
    work: (run) => onFile('read', dir, () => work(run)),
  });
}

async function* fileSizesOf({ root, isExcluded }: Mirror): AsyncGenerator<number> {
  for await (const entry of walk(root, isExcluded)) if (entry.kind === 'file') yield Number(entry.stats.size);
}

class Push {
  /** The paths that were skipped, each with a slash at its end. The keys at and below them are never deleted. */
  private readonly spared = new Set<string>();
  /** The paths of keys that have no file, for as long as the walk may still come to a folder of the same name. */
  private orphans: string[] = [];

  constructor(
    private readonly run: Run,
    private readonly mirror: Mirror,
    private readonly options: PushOptions,
    private readonly sender: Sender,
  ) {}

  async all(): Promise<void> {
    const { run, mirror, options } = this;
    const { root, prefix, isExcluded } = mirror;
    const extraVersions = new Map<string, number>();
    const before = await stat(root);
    let hasFiles = false;
    for await (const { path, entry, object } of pairUp(walk(root, isExcluded), objectsOf(mirror), prefix)) {
      run.signal.throwIfAborted();
      if (!options.delete) this.reportKeyInWayOfFolder(path, entry, object);
      hasFiles ||= entry?.kind === 'file';
      if (entry) await this.startEntry(entry, object);
      else if (options.delete && object && this.isDeletable(path, object))
        extraVersions.set(path, object.version);
    }
    if (!options.delete || !(await run.mayDelete(extraVersions.size))) return;

    // A disk that is not mounted looks like a folder whose files were all deleted.
    if (extraVersions.size > 0 && !hasFiles && !options.allowEmpty) {
      const message = `${quote(root)} has no file to push, so every key under ${quote(prefix)} would be deleted. Is its disk mounted?`;
      throw new RdcdsError('NOT_FOUND', message, { advice: 'allowEmpty' });
    }
    const now = await stat(root).catch(() => undefined);
    if (extraVersions.size > 0 && (now?.dev !== before.dev || now.ino !== before.ino))
      throw new RdcdsError(
        'IO_ERROR',
        `${quote(root)} was moved or unmounted meanwhile, so nothing was deleted.`,
      );
    for (const [path, version] of extraVersions)
      await run.start(prefix + path, 0, () => this.deleteKey(path, version));
    if (!run.dryRun) await this.sender.unfinished.abortAll(run.signal);
  }

  /** If a file has become a folder and its key stays, a pull would restore the file and nothing of the folder. */
  private reportKeyInWayOfFolder(path: string, entry: Entry | undefined, object: Stat | undefined): void {
    this.orphans = this.orphans.filter((orphan) => path.startsWith(orphan));
    const name = path.slice(0, -1);
    if (!entry && object && !reasonToSkip(path, object)) this.orphans.push(path);
    else if (entry?.kind === 'folder' && this.orphans.includes(name))
      this.run.skip(
        this.mirror.prefix + name,
        'it is a folder now, which no pull can write until this key is deleted',
      );
  }

  private async startEntry(entry: Entry, object: Stat | undefined): Promise<void> {
    const { store, run, secrecy, unfinished } = this.sender;
    const { signal, dryRun } = run;
    const key = this.mirror.prefix + entry.path;
    if (entry.kind === 'file') {
      await run.start(key, Number(entry.stats.size), async (advance) => {
        const outcome = await this.pushFile(key, entry, object, advance).catch((error: unknown) =>
          this.afterConflict(error, key, entry),
        );
        if (!dryRun) await unfinished.abort(key, signal);
        return outcome;
      });
    } else if (entry.kind === 'folder' && entry.isEmpty && !object) {
      if (!this.options.emptyFolders) return run.skip(key, 'it is an empty folder');
      await run.start(key, 0, async () => {
        if (!dryRun) await putWithEtag(store, key, new Uint8Array(), { ifVersion: 0, secrecy, signal });
        return 'copied';
      });
    } else if (entry.kind === 'other') {
      this.spared.add(entry.path.replace(/\/?$/, '/'));
      run.skip(key, entry.reason);
    } else if ('error' in entry) run.fail(key, entry.error);
  }

  private async pushFile(
    key: string,
    file: FileEntry,
    object: Stat | undefined,
    advance: Advance,
  ): Promise<BulkOutcome> {
    const { run } = this;
    const { dryRun } = run;
    if (!keySchema.safeParse(key).success)
      throw invalid(`Its key would be over ${MAX_KEY_BYTES} bytes long.`);
    if (file.stats.size > MAX_OBJECT_BYTES) throw invalid('It is larger than the limit of 1 TiB.');
    if (object?.type === 'vector') throw invalid('Its key holds a vector, which a file never replaces.');
    const difference = await this.differenceOf(file, object, this.options.checksum);
    if (difference === 'none') return 'unchanged';
    if (object && difference === 'time or mode' && (dryRun || (await this.setTimeAndMode(object, file))))
      return 'updated';
    if (!dryRun) await this.send(key, `${this.mirror.root}/${file.path}`, object?.version ?? 0, advance);
    if (object) run.addDropped(key, attributesBeyondFile(file.path, object));
    return 'copied';
  }

  /** Under versioning each such change is a version that shares the bytes. At their limit, this returns false. */
  private async setTimeAndMode(object: Stat, { stats }: FileEntry): Promise<boolean> {
    const { store, run, secrecy } = this.sender;
    const attributes = markedAsCurrent(object, { ...currentAttributes(object), ...timeAndModeOf(stats) });
    const options = { ifVersion: object.version, secrecy, signal: run.signal };
    try {
      await store.setAttributes(object.key, attributes, options);
      return true;
    } catch (error) {
      if (!isOverShared(error)) throw error;
      return false;
    }
  }

  /** An object that is hidden less well than the caller asks counts as different, so that it is stored again. */
  private async differenceOf(
    { path, stats }: FileEntry,
    object: Stat | undefined,
    checksum: boolean | undefined,
  ): ReturnType<typeof differenceOf> {
    const { secrecy = 0, compact } = this.options;
    if (!object || object.secrecy < secrecy || (object.compact && compact === false)) return 'bytes';
    return differenceOf(`${this.mirror.root}/${path}`, stats, object, { checksum, signal: this.run.signal });
  }

  /** A conflict is no failure if the other change has stored this very file. */
  private async afterConflict(error: unknown, key: string, file: FileEntry): Promise<BulkOutcome> {
    if (!hasCode(error, 'CONFLICT')) throw error;
    const object = await unlessNotFound(this.mirror.store.stat(key));
    if ((await this.differenceOf(file, object, true)) === 'none') return 'unchanged';
    throw new RdcdsError(
      'CONFLICT',
      'Another push or program changed its key or its upload meanwhile, so it was not stored. Push again.',
    );
  }

  private async send(key: string, path: string, ifVersion: number, advance: Advance): Promise<void> {
    const { store, run, compact, secrecy } = this.sender;
    const { signal } = run;
    const fd = await openFd(path, READ_FLAGS);
    try {
      const stats = fstatSync(fd, { bigint: true });
      if (!stats.isFile()) throw new RdcdsError('IO_ERROR', 'It is no longer a file.');
      const onWarning = (message: string): void => run.warn(key, message);
      const chunks = readSteadyFile({ fd, name: quote(path), stats, isAtStart: true, signal, onWarning });
      const [sizeBytes, attributes] = [Number(stats.size), attributesOfFile(path, stats)];
      if (sizeBytes > MAX_WHOLE_BYTES)
        return await sendInParts(this.sender, { key, ifVersion, sizeBytes, attributes, chunks }, advance);
      const pieces: Uint8Array[] = [];
      for await (const chunk of chunks) pieces.push(chunk);
      const data = Buffer.concat(pieces);
      for (const piece of pieces) releaseChunk(piece);
      run.addResult(await putWithEtag(store, key, data, { ifVersion, attributes, compact, secrecy, signal }));
      advance(data.length);
      releaseChunk(data);
    } finally {
      // Closing a file that was only read is quicker than handing the call to a thread.
      closeSync(fd);
    }
  }

  /** A key without a file is deleted only if a push could have made it. */
  private isDeletable(path: string, object: Stat): boolean {
    if (foldersOf(`${path}/`).some((folder) => this.spared.has(folder))) return false;
    const reason = reasonToSkip(path, object) ?? problemWithObject(path, object);
    if (reason) this.run.skip(object.key, `${reason}, so it is not deleted`);
    return !reason && path !== '';
  }

  private async deleteKey(path: string, ifVersion: number): Promise<BulkOutcome | undefined> {
    const { store, root, prefix } = this.mirror;
    // The file may have been created after the walk passed its place.
    if (await hasFileNamed(root, path)) return undefined;
    if (!this.run.dryRun) await store.delete(prefix + path, { ifVersion, signal: this.run.signal });
    return 'deleted';
  }
}

/** It compares the real path, since a disk that ignores case also finds a file whose name has changed in case. */
async function hasFileNamed(root: string, path: string): Promise<boolean> {
  if (!(await lstat(`${root}/${path}`).catch(() => undefined))?.isFile()) return false;
  const [realRoot, realPath] = await Promise.all([realpath(root), realpath(`${root}/${path}`)]);
  return realPath === join(realRoot, path);
}

function invalid(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}
