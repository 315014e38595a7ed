// What a second group takes off each node, and what ten times the keys cost a move.
import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Store } from '@rdcds/client';
import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { CLI, TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { Wire } from '../../test/operations/wire.js';
import { finish } from '../folders/program.js';
import { amountArgument } from './trend.js';

const OBJECTS = amountArgument('objects', 100_000);
const DATA = randomBytes(1024);
const IN_FLIGHT = 128;
const GETS = 4000;
const MAX_RATIO = 2;
const MAX_IMBALANCE = 0.1;
/** Three nodes a group, so that two groups fit one machine. */
const SHAPE = '--nodes 3 --read-threshold 2 --storage-factor 1 --constrained 0'.split(' ');

const keyOf = (index: number): string => `objects/${String(index).padStart(9, '0')}`;

async function inParallel(count: number, work: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  const workers = Array.from({ length: IN_FLIGHT }, async () => {
    for (let index = next++; index < count; index = next++) await work(index);
  });
  await Promise.all(workers);
}

/** The calls that the first group's last node serves for a fixed number of gets. */
async function callsServed(cluster: TestCluster, store: Store, objects: number): Promise<number> {
  const served = async (): Promise<number> =>
    Object.entries(await new Wire(cluster).metrics(3))
      .filter(([name]) => /^rdcds_calls_total.*"(peek|read|lookup)"/.test(name))
      .reduce((sum, [, count]) => sum + count, 0);
  const before = await served();
  await inParallel(GETS, () => store.get(keyOf(randomInt(objects))));
  return (await served()) - before;
}

async function measure(objects: number): Promise<Record<string, number>> {
  const start = (): Promise<TestCluster> => TestCluster.start({ flags: SHAPE, epochMs: DEFAULT_EPOCH_MS });
  const [first, second] = await Promise.all([start(), start()]);
  // By its path, so that it follows the config to the second group.
  const store = await connect(first.clientConfig);
  try {
    await inParallel(objects, (index) => eventually(() => store.put(keyOf(index), DATA)));
    const callsAlone = await callsServed(first, store, objects);
    await finish(first, [CLI, 'group', 'add', second.clientConfig, '--json']);

    // Changes go on, so that the fence has something to wait for.
    let isMoving = true;
    const writing = (async () => {
      while (isMoving) await store.put(keyOf(randomInt(objects)), DATA).then(() => sleep(20));
    })();
    const moving = finish(first, [CLI, 'group', 'balance', '--json']).finally(() => {
      isMoving = false;
    });
    const [{ stdout, seconds, memorySamplesMb }] = await Promise.all([moving, writing]);
    const { moves, pausedMs } = JSON.parse(stdout);
    return {
      'moved a second': moves[0].objects / seconds,
      'memory, MB': Math.max(...memorySamplesMb),
      'pause, ms': pausedMs,
      'share of the catalog': ((await store.status()).objects ?? Number.NaN) / objects,
      'share of the calls': (await callsServed(first, store, objects)) / callsAlone,
    };
  } finally {
    await store.close();
    await Promise.all([first.stop(), second.stop()]);
  }
}

const [few, many] = [await measure(OBJECTS / 10), await measure(OBJECTS)];
console.table({ [`${OBJECTS / 10} objects`]: few, [`${OBJECTS} objects`]: many });
const isLevel = ['memory, MB', 'pause, ms'].every((name) => many[name] / few[name] <= MAX_RATIO);
const isHalved = ['share of the catalog', 'share of the calls'].every(
  (name) => Math.abs(many[name] - 0.5) <= MAX_IMBALANCE,
);
if (!isLevel || !isHalved) {
  console.error(`A move's memory or pause grew over ${MAX_RATIO} times, or a share is not about half.`);
  process.exitCode = 1;
}
