// Records which node of which cluster some data belongs to. The directory, its database and its folder of blobs
// each name their owner, since any one of them can be mounted or restored without the others.
import { readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { FIRST_FORMAT, LATEST_FORMAT, type NodeConfig, pack, quote } from '@rdcds/protocol';
import * as z from 'zod';
import type { KeyValueEngine } from './disk.js';
import { corruptDatabase, unusableDirectory } from './failures.js';
import { syncDirectory } from './file-io.js';
import { decodeRow, encodeRow } from './rows.js';

export const IDENTITY = 'identity.json';
export const IDENTITY_DRAFT = 'identity.json.new';
const OWNER_ROW = 'mowner';

const ownerSchema = z.looseObject({ cluster: z.string(), node: z.int() });
const identitySchema = ownerSchema.extend({ format: z.int() });

export type Owner = Pick<NodeConfig, 'cluster' | 'node' | 'shape'>;

export async function writeIdentity(
  folder: string,
  { cluster, node, shape }: Owner,
  format: number,
): Promise<void> {
  const text = `${JSON.stringify({ format, cluster, node, shape }, null, 2)}\n`;
  await writeFile(join(folder, IDENTITY_DRAFT), text, { flush: true });
  await rename(join(folder, IDENTITY_DRAFT), join(folder, IDENTITY));
  await syncDirectory(folder);
  await syncDirectory(dirname(folder)).catch(() => undefined);
}

/** Throws unless the folder is the owner's, and returns its format. `name` is for messages. */
export async function checkIdentity(folder: string, owner: Owner, name: string): Promise<number> {
  const path = join(folder, IDENTITY);
  const text = await readFile(path, 'utf8');
  let identity: z.infer<typeof identitySchema>;
  try {
    identity = identitySchema.parse(JSON.parse(text));
  } catch {
    throw corruptDatabase(`${quote(path)} is unreadable`);
  }
  if (identity.format < FIRST_FORMAT || identity.format > LATEST_FORMAT) {
    throw unusableDirectory(
      `${name} has format ${identity.format}, and this release reads formats up to ${LATEST_FORMAT}. ` +
        'Start the node with the release that the other nodes run.',
    );
  }
  checkOwner(identity, owner, name);
  if (!isDeepStrictEqual(identity.shape, owner.shape)) {
    throw unusableDirectory(
      `${name} was made for another shape than the config names. A cluster's shape is fixed.`,
    );
  }
  return identity.format;
}

/** Throws if the database is another node's. Returns false if it names no owner: it is new, or from before 0.3.0. */
export function checkDatabaseOwner(engine: KeyValueEngine, owner: Owner, name: string): boolean {
  const row = engine.get(OWNER_ROW);
  if (row) checkOwner(ownerSchema.parse(decodeRow(OWNER_ROW, row)), owner, name);
  return row !== undefined;
}

export function writeDatabaseOwner(engine: KeyValueEngine, { cluster, node }: Owner): Promise<void> {
  return engine.write([[OWNER_ROW, encodeRow(OWNER_ROW, pack({ cluster, node }))]]);
}

function checkOwner(found: z.infer<typeof ownerSchema>, owner: Owner, name: string): void {
  if (found.cluster !== owner.cluster) {
    throw unusableDirectory(
      `${name} belongs to cluster ${quote(found.cluster)}, not to ${quote(owner.cluster)}.`,
    );
  }
  if (found.node !== owner.node) {
    throw unusableDirectory(`${name} belongs to node ${found.node}, not to node ${owner.node}.`);
  }
}
