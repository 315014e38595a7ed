import { type BigIntStats, closeSync, constants, existsSync, openSync } from 'node:fs';
import { mkdir, readdir, readFile, rename, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import {
  FIRST_FORMAT,
  LATEST_FORMAT,
  messageOf,
  type NodeConfig,
  quote,
  RdcdsError,
  systemCodeOf,
} from '@rdcds/protocol';
import * as z from 'zod';
import { BlobDirectory } from './blob-directory.js';
import type { Disk } from './disk.js';
import { corruptDatabase, storageFailure } from './failures.js';
import { createJournalFile, ignoring, openJournalFile, syncDirectory } from './file-io.js';
import { openLmdb } from './lmdb-engine.js';
import { loadNativeModules, type NativeModules } from './native-modules.js';
import { PackDirectory } from './pack-directory.js';

const IDENTITY = 'identity.json';
const IDENTITY_DRAFT = 'identity.json.new';
const DATABASE = 'rows.mdb';
const JOURNAL = 'journal';
const LOCK = 'lock';
/** What a directory may hold and still be blank. */
const LEFTOVERS = [LOCK, IDENTITY_DRAFT, 'lost+found'];

const identitySchema = z.looseObject({ format: z.int(), cluster: z.string(), node: z.int() });

type Owner = Pick<NodeConfig, 'cluster' | 'node' | 'shape'>;

export interface DataDirectory extends Disk {
  /** Rejects with an `RdcdsError` if the files that the node has open are no longer those in the directory. */
  inspect(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Locks and opens a node's directory. A blank one is labelled as the owner's, and gets an empty
 * database, which the node takes for lost data unless it is formatted next.
 */
export async function openDataDirectory(
  path: string,
  owner: Owner & Pick<NodeConfig, 'directIo'>,
  options: { mustBeBlank: boolean },
): Promise<DataDirectory> {
  const name = `Data directory ${quote(path)}`;
  const native = await loadNativeModules();
  let lock: number | undefined;
  try {
    await mkdir(path, { recursive: true, mode: 0o700 });
    // Windows locks no file that is open only for appending.
    lock = openSync(join(path, LOCK), constants.O_RDWR | constants.O_CREAT, 0o600);
    if (!native.tryLock(lock))
      throw invalid(`${name} is in use by another process. Is this node running already?`);
    const entries = (await readdir(path)).filter((entry) => !LEFTOVERS.includes(entry));
    // A replacement disk starts at the first format, so that its node can go back for as long as the others can.
    let format = FIRST_FORMAT;
    if (entries.length === 0) await writeIdentity(path, owner, format);
    else if (options.mustBeBlank) throw invalid(`${name} is not blank, so it was not formatted.`);
    else if (entries.includes(IDENTITY))
      format = checkIdentity(await readFile(join(path, IDENTITY), 'utf8'), owner, name);
    else throw invalid(`${name} has files but no ${IDENTITY}. Give the node an empty directory of its own.`);
    const label = {
      format,
      async raise(higher: number): Promise<void> {
        await writeIdentity(path, owner, higher);
        label.format = higher;
      },
    };
    return { label, ...(await openContents(path, lock, native, owner.directIo)) };
  } catch (error) {
    if (lock !== undefined) closeSync(lock);
    if (error instanceof RdcdsError) throw error;
    throw invalid(`${name} cannot be used (${systemCodeOf(error) ?? messageOf(error)}).`);
  }
}

async function openContents(
  path: string,
  lock: number,
  native: NativeModules,
  directIo: boolean,
): Promise<Omit<DataDirectory, 'label'>> {
  await mkdir(join(path, 'blobs'), { recursive: true, mode: 0o700 });
  if (!existsSync(join(path, DATABASE))) {
    // The journal comes first, so that a database without one always means damage.
    createJournalFile(join(path, JOURNAL));
    await syncDirectory(path);
    // LMDB would let every user read it, and it holds the small shares.
    closeSync(openSync(join(path, DATABASE), 'a', 0o600));
  }
  const journal = openJournalFile(join(path, JOURNAL));
  let engine: Disk['engine'];
  try {
    engine = openLmdb(native.openDatabase, join(path, DATABASE));
  } catch (error) {
    await journal.close();
    throw /MDB_/.test(messageOf(error)) ? storageFailure(error) : error;
  }
  await syncDirectory(path);
  const files = new BlobDirectory(join(path, 'blobs'));
  const packs = await PackDirectory.open(
    join(path, 'blobs', 'packs'),
    native.punchHole,
    (bytes) => files.spend(bytes),
    directIo,
  );
  const [checkFiles] = await Promise.all([watchFiles(path), files.measureSpace()]);
  return {
    engine,
    journal,
    files,
    packs,
    inspect: async () => void (await Promise.all([checkFiles(), files.measureSpace()])),
    async close() {
      await engine.close();
      await journal.close();
      closeSync(lock);
    },
  };
}

/** A file that is deleted or replaced still takes writes through its descriptor, and no start would find them. */
async function watchFiles(path: string): Promise<() => Promise<void>> {
  const names = [DATABASE, JOURNAL];
  const look = (): Promise<(BigIntStats | undefined)[]> =>
    Promise.all(
      names.map((name) => stat(join(path, name), { bigint: true }).catch(ignoring('ENOENT', 'ENOTDIR'))),
    );
  let known = await look();
  return async () => {
    const found = await look();
    const changed = names.filter((_, index) => !isSameFile(known[index], found[index]));
    if (changed.length > 0) {
      throw new RdcdsError(
        'CORRUPT',
        `Data directory ${quote(path)} lost ${changed.join(' and ')} while the node ran: deleted, replaced or cut ` +
          'short. Put back whatever was moved or unmounted, start the node with --restored, and run `rdcds repair`.',
      );
    }
    known = found;
  };
}

function isSameFile(before: BigIntStats | undefined, now: BigIntStats | undefined): boolean {
  return !!before && !!now && before.dev === now.dev && before.ino === now.ino && before.size <= now.size;
}

async function writeIdentity(path: string, { cluster, node, shape }: Owner, format: number): Promise<void> {
  const text = `${JSON.stringify({ format, cluster, node, shape }, null, 2)}\n`;
  await writeFile(join(path, IDENTITY_DRAFT), text, { flush: true });
  await rename(join(path, IDENTITY_DRAFT), join(path, IDENTITY));
  await syncDirectory(path);
  await syncDirectory(dirname(path)).catch(() => undefined);
}

/** Returns its format. */
function checkIdentity(text: string, owner: Owner, name: string): number {
  let identity: z.infer<typeof identitySchema>;
  try {
    identity = identitySchema.parse(JSON.parse(text));
  } catch {
    throw corruptDatabase(`${IDENTITY} is unreadable`);
  }
  if (identity.format < FIRST_FORMAT || identity.format > LATEST_FORMAT) {
    throw invalid(
      `${name} has format ${identity.format}, and this release reads formats up to ${LATEST_FORMAT}. ` +
        'Start the node with the release that the other nodes run.',
    );
  }
  if (identity.cluster !== owner.cluster) {
    throw invalid(`${name} belongs to cluster ${quote(identity.cluster)}, not to ${quote(owner.cluster)}.`);
  }
  if (identity.node !== owner.node) {
    throw invalid(`${name} belongs to node ${identity.node}, not to node ${owner.node}.`);
  }
  if (!isDeepStrictEqual(identity.shape, owner.shape)) {
    throw invalid(`${name} was made for another shape than the config names. A cluster's shape is fixed.`);
  }
  return identity.format;
}

function invalid(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}
