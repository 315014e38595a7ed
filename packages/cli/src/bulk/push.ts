// Makes the keys under a prefix like the files in a folder.
import { createHash } from 'node:crypto';
import { type BigIntStats, closeSync, constants, fstatSync, open } from 'node:fs';
import { promisify } from 'node:util';
import type { Attributes, Stat } from '@rdcds/client';
import { releaseChunk } from '@rdcds/platform';
import { keySchema, MAX_KEY_BYTES, MAX_OBJECT_BYTES, quote } from '@rdcds/protocol';
import { readSteadyFile } from '../files/input.js';
import { LocalError, wrongCall } from '../terminal/failure.js';
import { problemWithObject, reasonToSkip } from './destination.js';
import { foldersOf } from './exclusions.js';
import { attributesOf, compare, mayHaveOutgrownItsTime } from './likeness.js';
import { type Coding, Leftovers, MAX_WHOLE_BYTES, PartSender } from './parts.js';
import type { Advance, Outcome, Run } from './run.js';
import { objectsOf, type Selection } from './selection.js';
import { type Entry, pairUp, walk } from './walk.js';

/** What has become a link or a FIFO since the walk saw it must be neither followed nor waited for. */
const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const openFd = promisify(open);

export interface PushOptions extends Selection {
  root: string;
  coding: Coding;
  deletes: boolean;
  checksum: boolean;
  emptyFolders: boolean;
}

export async function push(run: Run, options: PushOptions): Promise<void> {
  await new Push(run, options, await Leftovers.under(options.store, options.prefix)).all();
}

export async function* fileSizesOf({ root, isExcluded }: PushOptions): AsyncGenerator<number> {
  for await (const entry of walk(root, isExcluded)) if (entry.kind === 'file') yield Number(entry.stats.size);
}

class Push {
  private readonly parts: PartSender;
  /** What was skipped, each with a slash at its end. The keys at and below it are not for deletion. */
  private readonly spared = new Set<string>();
  /** The paths of keys without a file, as far as a later folder can have the same name. */
  private orphans: string[] = [];

  constructor(
    private readonly run: Run,
    private readonly options: PushOptions,
    private readonly leftovers: Leftovers,
  ) {
    this.parts = new PartSender(options.store, run, options.coding, leftovers);
  }

  async all(): Promise<void> {
    const { root, prefix, isExcluded, deletes } = this.options;
    const extras: Pick<Stat, 'key' | 'version'>[] = [];
    for await (const { path, entry, object } of pairUp(
      walk(root, isExcluded),
      objectsOf(this.options),
      prefix,
    )) {
      this.run.signal.throwIfAborted();
      if (!deletes) this.noteShadow(path, entry, object);
      if (entry) await this.one(entry, object);
      else if (deletes && object && this.isExtra(path, object))
        extras.push({ key: object.key, version: object.version });
    }
    if (deletes && (await this.run.mayDelete(extras.length))) await this.remove(extras);
  }

  /** A pull would restore the file that has become a folder, and none of that folder. */
  private noteShadow(path: string, entry: Entry | undefined, object: Stat | undefined): void {
    this.orphans = this.orphans.filter((orphan) => path.startsWith(orphan));
    const name = path.slice(0, -1);
    if (!entry && object && !reasonToSkip(path, object)) this.orphans.push(path);
    else if (entry?.kind === 'folder' && this.orphans.includes(name))
      this.run.skip(
        this.options.prefix + name,
        'it is a folder now, which no pull can write until this key is deleted',
      );
  }

  private async one(entry: Entry, object: Stat | undefined): Promise<void> {
    const { run } = this;
    const { store, prefix, coding, emptyFolders } = this.options;
    const key = prefix + entry.path;
    if (entry.kind === 'file') {
      await run.start(key, Number(entry.stats.size), async (advance) => {
        const outcome = await this.file(key, entry.path, entry.stats, object, advance);
        if (!run.dryRun) await this.leftovers.abort(key, run.signal);
        return outcome;
      });
    } else if (entry.kind === 'folder' && entry.isEmpty && !object) {
      if (!emptyFolders) return run.skip(key, 'it is an empty folder');
      await run.start(key, 0, async () => {
        if (!run.dryRun) await store.put(key, '', { secrecy: coding.secrecy, signal: run.signal });
        return 'copied';
      });
    } else if (entry.kind === 'other') {
      this.spared.add(entry.path.replace(/\/?$/, '/'));
      run.skip(key, entry.reason);
    } else if ('error' in entry) run.fail(key, entry.error);
  }

  private async file(
    key: string,
    path: string,
    stats: BigIntStats,
    object: Stat | undefined,
    advance: Advance,
  ): Promise<Outcome> {
    const { store, root, coding, checksum } = this.options;
    const { signal, dryRun } = this.run;
    if (!keySchema.safeParse(key).success)
      throw wrongCall(`Its key would be over ${MAX_KEY_BYTES} bytes long.`);
    if (stats.size > MAX_OBJECT_BYTES) throw wrongCall('It is larger than the limit of 1 TiB.');
    if (object?.type === 'vector') throw wrongCall('Its key holds a vector, which a file never replaces.');
    if (object && !mayHaveOutgrownItsTime(object)) {
      const likeness = await compare(`${root}/${path}`, stats, object, { checksum, signal });
      if (likeness === 'same') return 'unchanged';
      if (likeness === 'relabelled') {
        const attributes = { ...object.attributes, ...attributesOf(stats) };
        const conditions = { ifVersion: object.version, secrecy: coding.secrecy, signal };
        if (!dryRun) await store.setAttributes(key, attributes, conditions);
        return 'updated';
      }
    }
    if (!dryRun) await this.send(key, `${root}/${path}`, advance);
    return 'copied';
  }

  private async send(key: string, path: string, advance: Advance): Promise<void> {
    const fd = await openFd(path, READ_FLAGS);
    try {
      const stats = fstatSync(fd, { bigint: true });
      if (!stats.isFile()) throw new LocalError('IO_ERROR', 'It is no longer a file.');
      const chunks = readSteadyFile({ fd, name: quote(path), stats, isAtStart: true }, this.run.signal);
      const [sizeBytes, attributes] = [Number(stats.size), attributesOf(stats)];
      if (sizeBytes > MAX_WHOLE_BYTES) await this.parts.send({ key, sizeBytes, attributes, chunks }, advance);
      else await this.sendWhole(key, attributes, chunks, advance);
    } finally {
      // With nothing to flush, this costs less than handing it to a thread.
      closeSync(fd);
    }
  }

  private async sendWhole(
    key: string,
    attributes: Attributes,
    chunks: AsyncIterable<Uint8Array>,
    advance: Advance,
  ): Promise<void> {
    const { store, coding } = this.options;
    const pieces: Uint8Array[] = [];
    for await (const chunk of chunks) pieces.push(chunk);
    const data = Buffer.concat(pieces);
    for (const piece of pieces) releaseChunk(piece);
    const change = await store.put(key, data, {
      attributes,
      computed: { etag: createHash('md5').update(data).digest('hex') },
      compact: coding.compact,
      secrecy: coding.secrecy,
      signal: this.run.signal,
    });
    this.run.addChange(change);
    advance(data.length);
    releaseChunk(data);
  }

  /** Only what a push could have made is for deletion. */
  private isExtra(path: string, object: Stat): boolean {
    if (foldersOf(`${path}/`).some((folder) => this.spared.has(folder))) return false;
    const reason = reasonToSkip(path, object) ?? problemWithObject(path, object);
    if (reason) this.run.skip(object.key, `${reason}, so it is not deleted`);
    return !reason && path !== '';
  }

  private async remove(extras: readonly Pick<Stat, 'key' | 'version'>[]): Promise<void> {
    const { run, leftovers } = this;
    const { store, prefix, isExcluded } = this.options;
    const { signal, dryRun } = run;
    for (const { key, version } of extras) {
      await run.start(key, 0, async () => {
        if (!dryRun) await store.delete(key, { ifVersion: version, signal });
        return 'deleted';
      });
    }
    if (dryRun) return;
    for (const key of leftovers.keys)
      if (!isExcluded(key.slice(prefix.length))) await leftovers.abort(key, signal);
  }
}
