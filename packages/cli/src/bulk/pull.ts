// Makes the files in a folder like the keys under a prefix.
import { type BigIntStats, existsSync } from 'node:fs';
import { mkdir, rm, rmdir } from 'node:fs/promises';
import type { Stat, StreamResult } from '@rdcds/client';
import { releaseChunk } from '@rdcds/platform';
import { keySchema, MIB, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { onFile, systemFailure } from '../files/file-error.js';
import { Destination, isFolderPath, reasonToSkip } from './destination.js';
import { Draft, type Labels, relabel } from './draft.js';
import { foldersOf } from './exclusions.js';
import {
  compare,
  mayHaveOutgrownItsTime,
  md5Of,
  md5OfFile,
  permissionsOf,
  permissionsOfFile,
  timeNsOf,
} from './likeness.js';
import { MAX_WHOLE_BYTES, unlessNotFound } from './parts.js';
import type { Advance, Outcome, Run } from './run.js';
import { objectsOf, type Selection } from './selection.js';
import { type Entry, pairUp, walk } from './walk.js';

const MAX_TRIES = 3;

export interface PullOptions extends Selection {
  root: string;
  cluster: string;
  verify: number;
  deletes: boolean;
  checksum: boolean;
}

export function pull(run: Run, options: PullOptions): Promise<void> {
  return new Pull(run, options).all();
}

class Pull {
  private readonly destination: Destination;
  private readonly drafts: string[] = [];
  private readonly extraFiles: string[] = [];
  /** Outer ones first. */
  private readonly extraFolders = new Set<string>();

  constructor(
    private readonly run: Run,
    private readonly options: PullOptions,
  ) {
    this.destination = new Destination(options.root, run.dryRun);
  }

  async all(): Promise<void> {
    const { run } = this;
    const { root, prefix, isExcluded, deletes } = this.options;
    await this.checkSource();
    if (!run.dryRun) await onFile('write', root, () => mkdir(root, { recursive: true }));
    const entries = existsSync(root) ? walk(root, isExcluded) : [];
    for await (const { path, entry, object } of pairUp(entries, objectsOf(this.options), prefix)) {
      run.signal.throwIfAborted();
      if (entry) this.note(entry, object !== undefined);
      if (object) await this.one(path, object, entry);
    }
    if (!(await run.mayDelete(this.extraFiles.length))) return;
    if (!run.dryRun) for (const path of this.drafts) await rm(`${root}/${path}`, { force: true });
    if (deletes) await this.removeExtras();
  }

  /** A mistyped prefix lists nothing, and a credential for part of one lists only that part. */
  private async checkSource(): Promise<void> {
    const { store, prefix, deletes } = this.options;
    if (!deletes) return;
    await unlessNotFound(store.stat(prefix || '\0'));
    for await (const _ of store.list({ prefix, pageSize: 1 })) return;
    throw new RdcdsError(
      'NOT_FOUND',
      `No key starts with ${quote(prefix)}, so --delete would empty the folder.`,
    );
  }

  private note(entry: Entry, hasObject: boolean): void {
    const { prefix, deletes } = this.options;
    const { path } = entry;
    if (entry.kind === 'folder') this.destination.noteFolder(path);
    if (entry.kind === 'draft') this.drafts.push(path);
    if (!deletes || hasObject) return;
    if (entry.kind === 'file') this.extraFiles.push(path);
    else if (entry.kind === 'folder') this.extraFolders.add(path);
    else if (entry.kind === 'unreadable')
      this.run.fail(prefix + path, systemFailure('read', 'it', entry.error));
    else if (entry.kind !== 'draft') {
      // No push stores these, so the missing key does not mean that anybody deleted them.
      const reason = entry.kind === 'other' ? entry.reason : 'its name is not UTF-8';
      this.run.skip(prefix + path, `${reason}, so it is not deleted`);
    }
  }

  private async one(path: string, object: Stat, entry: Entry | undefined): Promise<void> {
    const { run, destination } = this;
    const { key, size } = object;
    const reason = reasonToSkip(path, object);
    if (reason) return run.skip(key, reason);
    try {
      await destination.prepare(path, object);
    } catch (error) {
      return run.fail(key, error);
    }
    for (const folder of foldersOf(path)) this.extraFolders.delete(folder);
    if (isFolderPath(path)) return;
    await run.start(key, size, (advance) =>
      destination.inTurn(path, async () => {
        const stats = entry?.kind === 'file' ? entry.stats : await destination.look(path, 'a file');
        return this.file(path, object, stats, advance);
      }),
    );
  }

  private async file(
    path: string,
    listed: Stat,
    stats: BigIntStats | undefined,
    advance: Advance,
  ): Promise<Outcome> {
    const { store, root, verify, checksum } = this.options;
    const { signal, dryRun } = this.run;
    const target = `${root}/${path}`;
    // A listing is never verified, so it must not be what keeps a file.
    const object = stats && verify > 0 ? await store.stat(listed.key) : listed;
    const mayBeNewer = stats && mayHaveOutgrownItsTime(object) && stats.ctimeMs < Date.parse(object.modified);
    const likeness =
      stats && !mayBeNewer ? await compare(target, stats, object, { checksum, signal }) : 'different';
    if (likeness === 'same') return 'unchanged';
    if (likeness === 'relabelled') {
      if (!dryRun) await relabel(target, labelsOf(object, undefined));
      return 'updated';
    }
    if (dryRun) return 'copied';
    const oldPermissions = stats && permissionsOfFile(stats);
    const isSmall = object.size <= MIB && verify === 0 && !object.problem;
    if (!(isSmall && (await this.downloadAsListed(target, object, oldPermissions, advance))))
      await this.download(target, object, oldPermissions, advance);
    return 'copied';
  }

  /** It costs less than a stream, but learns no attributes. So it gives up unless it gets the listed version. */
  private async downloadAsListed(
    target: string,
    listed: Stat,
    oldPermissions: number | undefined,
    advance: Advance,
  ): Promise<boolean> {
    const { signal } = this.run;
    const { data, version, cost } = await this.options.store.get(listed.key, { length: MIB, signal });
    this.run.addCost(cost);
    if (version !== listed.version) return false;
    const labels = labelsOf(listed, oldPermissions);
    const draft = await Draft.open(target, labels);
    try {
      await draft.append(data);
      await draft.commit(target, labels);
    } catch (error) {
      await draft.discard();
      throw error;
    }
    advance(data.length);
    return true;
  }

  private async download(
    target: string,
    listed: Stat,
    oldPermissions: number | undefined,
    advance: Advance,
  ): Promise<void> {
    const { store, cluster, verify } = this.options;
    const { signal } = this.run;
    let expected = listed;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const { key, stamp, size } = expected;
      // Bytes that were read at a lower level must not pass for verified ones.
      const content = size > MAX_WHOLE_BYTES ? JSON.stringify([cluster, key, stamp, verify]) : undefined;
      const draft = await Draft.open(target, labelsOf(expected, oldPermissions), content);
      let result: StreamResult | undefined;
      try {
        const resumedBytes = Math.min(draft.sizeBytes, size);
        result = await store.getStream(key, { offset: resumedBytes, signal });
        // The loop that reads it throws the error.
        result.stream.on('error', () => {});
        const object = await result.stat();
        if (object.stamp === stamp && (await this.fill(draft, result, object, advance))) {
          return await draft.commit(target, labelsOf(object, oldPermissions));
        }
        await draft.discard();
        expected = object;
      } catch (error) {
        await draft.setAside();
        throw error;
      } finally {
        result?.stream.destroy();
      }
    }
    throw new RdcdsError('CONFLICT', 'It kept changing while it was read.');
  }

  /** False if what an earlier run left in the draft proves wrong, as it may after a power cut. */
  private async fill(draft: Draft, result: StreamResult, object: Stat, advance: Advance): Promise<boolean> {
    const { run } = this;
    const resumedBytes = draft.sizeBytes;
    advance(resumedBytes);
    run.addResumed(resumedBytes);
    try {
      for await (const chunk of result.stream as AsyncIterable<Uint8Array>) {
        await draft.append(chunk);
        advance(chunk.length);
        releaseChunk(chunk);
      }
    } finally {
      run.addCost(result.cost);
    }
    const md5 = resumedBytes > 0 ? md5Of(object) : undefined;
    if (draft.sizeBytes === object.size && (!md5 || md5 === (await md5OfFile(draft.path, run.signal))))
      return true;
    advance(-draft.sizeBytes);
    run.addResumed(-resumedBytes);
    return false;
  }

  private async removeExtras(): Promise<void> {
    const { run } = this;
    const { store, root, prefix } = this.options;
    for (const path of this.extraFiles) {
      const key = prefix + path;
      await run.start(key, 0, async () => {
        // Unlike the listing, this answer is of now, and verified at the config's level.
        if (keySchema.safeParse(key).success && (await unlessNotFound(store.stat(key)))) return undefined;
        if (!run.dryRun) await rm(`${root}/${path}`, { force: true });
        return 'deleted';
      });
    }
    if (!(await run.mayDelete(0)) || run.dryRun) return;
    for (const path of [...this.extraFolders].reverse()) {
      await rmdir(`${root}/${path}`).catch((error: unknown) => {
        // It still holds something that was excluded or skipped.
        if (systemCodeOf(error) !== 'ENOTEMPTY') run.fail(prefix + path, error);
      });
    }
  }
}

function labelsOf(object: Stat, oldPermissions: number | undefined): Labels {
  return { timeNs: timeNsOf(object), permissions: permissionsOf(object) ?? oldPermissions };
}
