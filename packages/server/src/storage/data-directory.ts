// Opens a node's directory. A node deletes the blobs that its database does not list. So it starts only once the
// database, the journal and the blobs are all there and belong together, and writes nothing before that.

import {
  type BigIntStats,
  closeSync,
  constants,
  existsSync,
  openSync,
  readFileSync,
  statSync,
} from 'node:fs';
import { mkdir, readdir, stat, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoring } from '@rdcds/platform/files';
import { MIN_SERVED_FORMAT, messageOf, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { BlobDirectory } from './blob-directory.js';
import type { Disk } from './disk.js';
import { incompleteDirectory, storageFailure, unusableDirectory } from './failures.js';
import { createJournalFile, openJournalFile, syncDirectory, syncFile } from './file-io.js';
import {
  checkDatabaseOwner,
  checkIdentity,
  IDENTITY,
  IDENTITY_DRAFT,
  type Owner,
  writeDatabaseOwner,
  writeIdentity,
} from './identity.js';
import { checkJournal } from './journal.js';
import { isBlank } from './journal-format.js';
import { type LmdbEngine, openLmdb } from './lmdb-engine.js';
import { loadNativeModules, type NativeModules } from './native-modules.js';
import { PackDirectory } from './pack-directory.js';
import { PAST_ALL_KEYS } from './rows.js';
import { PREFIX } from './table.js';

const DATABASE = 'rows.mdb';
const JOURNAL = 'journal';
export const BLOBS = 'blobs';
/** A backup has the first of these files while it is being written, and the second once it is whole. */
export const UNFINISHED_BACKUP = 'unfinished';
export const BACKUP_FACTS = 'backup.json';
const LOCK = 'lock';
/** What a directory may hold and still be blank. */
const LEFTOVERS = [LOCK, IDENTITY_DRAFT, 'lost+found'];

export interface DataDirectory extends Disk {
  /** Rejects with an `RdcdsError` if the files that the node has open are no longer those in the directory. */
  inspect(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Locks and opens a node's directory. A blank one gets the owner's identity and an empty database. Unless that is
 * formatted next, the node takes it to mean that its data was lost.
 */
export async function openDataDirectory(
  path: string,
  owner: Owner,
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
      throw unusableDirectory(`${name} is in use by another process. Is this node running already?`);
    const entries = await contentsOf(path);
    // A replacement disk starts at the oldest format, so that its node can be downgraded as long as the others can.
    let format = MIN_SERVED_FORMAT;
    if (entries.length === 0) await writeIdentity(path, owner, format);
    else if (options.mustBeBlank) throw unusableDirectory(`${name} is not blank, so it was not formatted.`);
    else if (entries.includes(UNFINISHED_BACKUP))
      throw unusableDirectory(`${name} is a backup that was never finished, so it lacks data. Use another.`);
    else if (entries.includes(IDENTITY)) format = await checkIdentity(path, owner, name);
    else
      throw unusableDirectory(
        `${name} has files but no ${IDENTITY}. Give the node an empty directory of its own.`,
      );
    // A backup that a node runs on is a backup no longer, and `rdcds backup --delete` must not take it for one.
    if (entries.includes(BACKUP_FACTS)) await unlink(join(path, BACKUP_FACTS));
    const label = {
      format,
      async raise(higher: number): Promise<void> {
        await writeIdentity(path, owner, higher);
        label.format = higher;
      },
    };
    return { label, ...(await openContents(path, lock, native, owner)) };
  } catch (error) {
    if (lock !== undefined) closeSync(lock);
    if (error instanceof RdcdsError) throw error;
    throw unusableDirectory(`${name} cannot be used (${systemCodeOf(error) ?? messageOf(error)}).`);
  }
}

async function openContents(
  path: string,
  lock: number,
  native: NativeModules,
  owner: Owner,
): Promise<Omit<DataDirectory, 'label'>> {
  await createDatabaseIfNew(path);
  const journal = openJournalFile(join(path, JOURNAL));
  let engine: LmdbEngine | undefined;
  try {
    engine = openLmdb(native.openDatabase, join(path, DATABASE));
    await checkAndLabel(path, { engine, journal }, owner);
    if (await engine.shrink()) engine = openLmdb(native.openDatabase, join(path, DATABASE));
  } catch (error) {
    await engine?.close();
    await journal.close();
    throw /MDB_/.test(messageOf(error)) ? storageFailure(error) : error;
  }
  await syncDirectory(path);
  const files = new BlobDirectory(join(path, BLOBS));
  const packs = await PackDirectory.open(join(path, BLOBS, 'packs'), native.punchHole, (bytes) =>
    files.spend(bytes),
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

/**
 * Creates a missing database, which is right only before a first start has finished. Any sign of use means it was lost.
 */
async function createDatabaseIfNew(path: string): Promise<void> {
  const [database, journal] = [join(path, DATABASE), join(path, JOURNAL)];
  const sizeBytes = statSync(database, { throwIfNoEntry: false })?.size;
  if (sizeBytes) return;
  const hasBlobs = (await contentsOf(join(path, BLOBS))).length > 0;
  if (hasBlobs || (existsSync(journal) && !isBlank(readFileSync(journal))))
    throw incompleteDirectory(path, `${DATABASE} is ${sizeBytes === 0 ? 'empty' : 'missing'}`);
  // The journal comes first, so that a database without one always means damage.
  await createJournalFile(journal);
  await syncDirectory(path);
  // LMDB would make the file readable by every user, and it holds the small shares.
  closeSync(openSync(database, 'a', 0o600));
}

/**
 * Checks that the database, the journal and the blobs belong together. Then it names the owner in those that do not.
 */
async function checkAndLabel(
  path: string,
  disk: Pick<Disk, 'engine' | 'journal'>,
  owner: Owner,
): Promise<void> {
  const blobs = join(path, BLOBS);
  const isLabelled = checkDatabaseOwner(disk.engine, owner, quote(join(path, DATABASE)));
  checkJournal(disk);
  const entries = await contentsOf(blobs);
  if (entries.includes(IDENTITY)) await checkIdentity(blobs, owner, quote(blobs));
  else if (entries.length === 0 && (isLabelled || listsPacks(disk.engine))) {
    const otherwise = `copy ${IDENTITY} into an empty ${BLOBS}, start the node, and run \`rdcds scrub\` and \`rdcds repair\``;
    throw incompleteDirectory(path, `${BLOBS} is missing or empty`, otherwise);
  }
  await mkdir(blobs, { recursive: true, mode: 0o700 });
  try {
    // The blobs are labelled first, so a labelled database beside unlabelled blobs shows that the blobs were lost.
    if (!entries.includes(IDENTITY)) {
      // Without this sync, a power cut could leave labelled blobs beside an empty database, which looks like a loss.
      await syncFile(join(path, DATABASE));
      await writeIdentity(blobs, owner, MIN_SERVED_FORMAT);
    }
    if (!isLabelled) await writeDatabaseOwner(disk.engine, owner);
  } catch (error) {
    // A node on a full disk must still start, to serve reads and deletes. The next start tries again.
    if (error instanceof RdcdsError) throw error;
  }
}

/** Whether the database lists packs. That shows lost blobs in a directory of release 0.2.0, which has no labels. */
function listsPacks(engine: Disk['engine']): boolean {
  return engine.scan(PREFIX.packs, PREFIX.packs + PAST_ALL_KEYS, 1).length > 0;
}

async function contentsOf(folder: string): Promise<string[]> {
  const entries = (await readdir(folder).catch(ignoring('ENOENT'))) ?? [];
  return entries.filter((entry) => !LEFTOVERS.includes(entry));
}

/**
 * Returns a check that the open files are still in place. Writes to a deleted file succeed, but are lost at a restart.
 */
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
