import { SPACES } from '@rdcds/protocol';
import { expect, onTestFinished, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { Ledger } from '../operations/ledger.js';
import { SMALL_SHAPE, type Wire } from '../operations/wire.js';
import { Random } from '../simulation/world/random.js';
import { Caller, KEPT, RULED } from './caller.js';
import { wiresForEveryRole } from './roles.js';

const CALLS = Number(process.env.CALLS ?? 40_000);
const SEED = Number(process.env.SEED ?? 1);
/** Many calls wait for a version that never comes, so many must be under way at once. */
const CONCURRENCY = 48;
const CALLS_PER_RESTART = 100_000;

/** Each of these must succeed at least once, or the run has tested only refusals. */
const REACHED = [
  ...['put', 'write', 'append', 'update', 'refresh', 'create', 'add', 'close', 'delete', 'rename'],
  ...['label', 'begin', 'part', 'complete', 'parts'],
  ...['settings', 'acceptTime'],
  ...['join', 'offer', 'ranges', 'backlog', 'receipts'],
  ...[
    'renew',
    'abort',
    'lease',
    'forget',
    'upgrade',
    'stage',
    'read',
    'peek',
    'list',
    'damaged',
    'condemn',
    'install',
  ],
];

async function catalogOn(wire: Wire, node: number): Promise<unknown[]> {
  const records = [];
  for (const space of [null, ...SPACES]) {
    for (let last = { key: '' }, more = true; more; last = records.at(-1)) {
      const page = { space, prefix: '', after: last.key, afterNumber: last.slot?.[1], limit: 1000 };
      const { code, value } = await wire.call(node, 'list', page);
      expect(code).toBe('OK');
      records.push(...value.entries);
      more = value.more;
    }
  }
  // Other records may rightly expire between two listings.
  return records.filter(
    ({ key, expiry }) => !key.startsWith(RULED) && (!expiry || expiry.afterEpochs >= 1e6),
  );
}

/** A command that timed out may still commit, so the nodes are asked until their answers stop changing. */
function agreedCatalog(wire: Wire): Promise<unknown[]> {
  return eventually(async () => {
    const first = await catalogOn(wire, 1);
    for (const node of wire.cluster.nodes.toReversed()) expect(await catalogOn(wire, node)).toEqual(first);
    return first;
  });
}

test(`no call that the schemas accept harms a node (SEED=${SEED})`, {
  timeout: 120_000 + 3 * CALLS,
}, async () => {
  const cluster = await TestCluster.create({
    flags: SMALL_SHAPE,
    nodeConfig: { logLevel: 'error', logEntries: 500 },
  });
  onTestFinished(() => cluster.stop());
  const wires = await wiresForEveryRole(cluster);
  await cluster.heal();
  const ledger = new Ledger(await cluster.connect());
  for (const size of [0, 300, 100_000]) await ledger.put(`${KEPT}${size}`, size);
  const caller = new Caller(wires, new Random(SEED));
  const expectWell = () => {
    expect(
      cluster.nodes
        .map((node) => cluster.log(node))
        .join('')
        .slice(0, 2000),
    ).toBe('');
    expect(caller.failures.slice(0, 5)).toEqual([]);
    expect(cluster.nodes.filter((node) => !cluster.pid(node))).toEqual([]);
  };

  const unreached = () => REACHED.filter((name) => !caller.tally.has(`${name} OK`));

  while (caller.sent < CALLS) {
    const goal = Math.min(CALLS, caller.sent + CALLS_PER_RESTART);
    const work = async () => {
      const isDone = () => caller.sent >= goal && (unreached().length === 0 || caller.sent > 2 * goal);
      while (!isDone() && caller.failures.length === 0) {
        await caller.step();
        if (caller.sent >= goal) await caller.changeUndisturbed();
      }
    };
    await Promise.all(Array.from({ length: CONCURRENCY }, work)).finally(expectWell);
    const before = await agreedCatalog(wires[0]);

    await cluster.kill(...cluster.nodes);
    await cluster.heal();
    expect(await agreedCatalog(wires[0])).toEqual(before);
    await ledger.verify();
    expect(await ledger.store.scrub({ prefix: KEPT })).toMatchObject({ damaged: [], inconsistent: [] });
    expectWell();
  }
  console.log(`${caller.sent} calls:`, [...caller.tally].sort().join('; '));
  expect(unreached()).toEqual([]);
});
