import { closeSync, existsSync, openSync } from 'node:fs';
import { mkdir, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, type NodeConfig, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { tryLock } from 'fs-native-extensions';
import { z } from 'zod';
import { BlobDirectory } from './blob-directory.js';
import { syncDirectory } from './directory-sync.js';
import type { Disk } from './disk.js';
import { createJournalFile, openJournalFile } from './journal-file.js';
import { openLmdb } from './lmdb-engine.js';
import { corruptDatabase } from './rows.js';

export const DATA_FORMAT = 1;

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
  close(): Promise<void>;
}

/**
 * Locks and opens a node's directory. A blank one is labelled as the owner's, and gets an empty
 * database, which the node takes for lost data unless it is formatted next.
 */
export async function openDataDirectory(
  path: string,
  owner: Owner,
  options: { mustBeBlank: boolean },
): Promise<DataDirectory> {
  const name = `Data directory ${quote(path)}`;
  let lock: number | undefined;
  try {
    await mkdir(path, { recursive: true, mode: 0o700 });
    lock = openSync(join(path, LOCK), 'a', 0o600);
    if (!tryLock(lock)) throw invalid(`${name} is in use by another process. Is this node running already?`);
    const entries = (await readdir(path)).filter((entry) => !LEFTOVERS.includes(entry));
    if (entries.length === 0) await writeIdentity(path, owner);
    else if (options.mustBeBlank) throw invalid(`${name} is not blank, so it was not formatted.`);
    else if (entries.includes(IDENTITY))
      checkIdentity(await readFile(join(path, IDENTITY), 'utf8'), owner, name);
    else throw invalid(`${name} has files but no ${IDENTITY}. Give the node an empty directory of its own.`);
    return await openContents(path, lock);
  } catch (error) {
    if (lock !== undefined) closeSync(lock);
    if (error instanceof RdcdsError) throw error;
    throw invalid(`${name} cannot be used (${systemCodeOf(error) ?? messageOf(error)}).`);
  }
}

async function openContents(path: string, lock: number): Promise<DataDirectory> {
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
    engine = openLmdb(join(path, DATABASE));
  } catch (error) {
    await journal.close();
    throw /MDB_/.test(messageOf(error)) ? corruptDatabase(messageOf(error)) : error;
  }
  await syncDirectory(path);
  return {
    engine,
    journal,
    files: new BlobDirectory(join(path, 'blobs')),
    async close() {
      await engine.close();
      await journal.close();
      closeSync(lock);
    },
  };
}

async function writeIdentity(path: string, { cluster, node, shape }: Owner): Promise<void> {
  const text = `${JSON.stringify({ format: DATA_FORMAT, cluster, node, shape }, null, 2)}\n`;
  await writeFile(join(path, IDENTITY_DRAFT), text, { flush: true });
  await rename(join(path, IDENTITY_DRAFT), join(path, IDENTITY));
  await syncDirectory(path);
  await syncDirectory(dirname(path)).catch(() => undefined);
}

function checkIdentity(text: string, owner: Owner, name: string): void {
  let identity: z.infer<typeof identitySchema>;
  try {
    identity = identitySchema.parse(JSON.parse(text));
  } catch {
    throw corruptDatabase(`${IDENTITY} is unreadable`);
  }
  if (identity.format !== DATA_FORMAT) {
    throw invalid(`${name} has format ${identity.format}, and this release reads format ${DATA_FORMAT}.`);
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
}

function invalid(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}
