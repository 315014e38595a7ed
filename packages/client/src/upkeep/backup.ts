// The client's side of one cluster's backups. It only orders them and asks how they went: no share leaves its node.
import { sleep } from '@rdcds/platform';
import { type BackupCopy, escapeControls, SINCE_FORMAT } from '@rdcds/protocol';
import type { Cluster } from '../connecting/cluster.js';
import { asFault, type Fault } from '../connecting/faults.js';
import { credentialError } from '../connecting/shortages.js';
import type { ShareContext } from '../shares/context.js';

const POLL_MS = 200;
/** A node that does not answer, or has not reached the entry, is waited for this long. */
const PATIENCE_MS = 3000;

/** Nodes are counted from 0. */
export interface Copies {
  copies: (BackupCopy & { node: number })[];
  faults: Map<number, Fault>;
}

/** An order that is in the log, at that version. */
export interface Order {
  id: string;
  version: number;
}

export async function order(
  { cluster, catalog }: ShareContext,
  kind: 'backUp' | 'deleteBackup',
  name: string,
): Promise<Order> {
  const id = cluster.runtime.nonce();
  const { receipt } = await catalog.submitUpkeep({ kind, name, id });
  return { id, version: receipt?.version ?? 0 };
}

export async function listCopies({ cluster, catalog }: ShareContext): Promise<Copies> {
  await cluster.probeStale();
  await catalog.requireFormat(SINCE_FORMAT.upkeep);
  return copiesOnNodes(cluster);
}

/** Asks each node, once it has applied the log up to the version `applied`. */
export async function copiesOnNodes(cluster: Cluster, applied = 0): Promise<Copies> {
  const faults = new Map<number, Fault>();
  const lists = await Promise.all(
    cluster.urls.map((_, node) =>
      cluster.call(node, 'backups', { applied }).then(
        ({ value }) => value.map((copy) => ({ ...copy, node, path: escapeControls(copy.path) })),
        (error: unknown) => void faults.set(node, asFault(error)),
      ),
    ),
  );
  const rejected = faults.size === cluster.shape.nodes && credentialError(faults, faults.size);
  if (rejected) throw rejected;
  return { copies: lists.flatMap((list) => list ?? []), faults };
}

/** Resolves to what came of an order to back up, once no node that answers is still writing. */
export async function awaitCopies(
  cluster: Cluster,
  { id, version }: Order,
  onBytes: (bytes: number) => void,
  signal: AbortSignal | undefined,
): Promise<Copies> {
  const { runtime } = cluster;
  const known = new Map<number, Copies['copies'][number]>();
  for (let giveUpMs = runtime.now() + PATIENCE_MS; ; ) {
    const { copies, faults } = await copiesOnNodes(cluster, version);
    // A copy that was whole stays so, even if its node has gone down since.
    for (const [node, { state }] of known)
      if (state === 'whole') faults.delete(node);
      else known.delete(node);
    for (const copy of copies) if (copy.id === id) known.set(copy.node, copy);
    const ours = [...known.values()].sort((a, b) => a.node - b.node);
    onBytes(ours.reduce((sum, { bytes }) => sum + bytes, 0));
    if (ours.some(({ state }) => state === 'writing')) giveUpMs = runtime.now() + PATIENCE_MS;
    else if (faults.size === 0 || runtime.now() > giveUpMs) return { copies: ours, faults };
    await sleep(runtime, POLL_MS);
    signal?.throwIfAborted();
  }
}
