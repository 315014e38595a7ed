// What a second group takes off each node, and what ten times the keys cost a move.
import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, type Store } from '@rdcds/client';
import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { CLI, SMALL_SHAPE, TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { Wire } from '../../test/operations/wire.js';
import { runEach } from '../measure/load.js';
import { finish } from '../measure/program.js';
import { printFigure, printHeading } from '../measure/report.js';

const OBJECTS = 100_000;
const DATA = randomBytes(1024);
const IN_FLIGHT = 128;
const GETS = 4000;

interface Figures {
  perSecond: number;
  memoryMb: number;
  pausedMs: number;
  /** The fractions of the catalog and of the calls that fall to the busier group. */
  catalogShare: number;
  callShare: number;
}

const keyOf = (index: number): string => `objects/${String(index).padStart(9, '0')}`;

const larger = (share: number): number => Math.max(share, 1 - share);

/** The calls that the first group's last node serves for a fixed number of gets. */
async function callsServed(cluster: TestCluster, store: Store, objects: number): Promise<number> {
  const served = async (): Promise<number> =>
    Object.entries(await new Wire(cluster).metrics(3))
      .filter(([name]) => /^rdcds_calls_total.*"(peek|read|lookup)"/.test(name))
      .reduce((sum, [, count]) => sum + count, 0);
  const before = await served();
  await runEach(IN_FLIGHT, GETS, () => store.get(keyOf(randomInt(objects))));
  return (await served()) - before;
}

async function measure(objects: number): Promise<Figures> {
  const start = (): Promise<TestCluster> =>
    TestCluster.start({ flags: SMALL_SHAPE, epochMs: DEFAULT_EPOCH_MS });
  const [first, second] = await Promise.all([start(), start()]);
  // A store that is connected by the config's path notices when the second group is added to that file.
  const store = await connect(first.clientConfig);
  try {
    await runEach(IN_FLIGHT, objects, (index) => eventually(() => store.put(keyOf(index), DATA)));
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
      perSecond: moves[0].objects / seconds,
      memoryMb: Math.max(...memorySamplesMb),
      pausedMs,
      catalogShare: larger(((await store.status()).objects ?? Number.NaN) / objects),
      callShare: larger((await callsServed(first, store, objects)) / callsAlone),
    };
  } finally {
    await store.close();
    await Promise.all([first.stop(), second.stop()]);
  }
}

export async function benchBalance(): Promise<void> {
  const [few, many] = [await measure(OBJECTS / 10), await measure(OBJECTS)];
  for (const [objects, figures] of [
    [OBJECTS / 10, few],
    [OBJECTS, many],
  ] as const) {
    printHeading(`Balancing ${objects} objects over two groups of three nodes`);
    printFigure('objects moved a second', figures.perSecond);
    printFigure("the mover's peak memory, MB", figures.memoryMb);
    printFigure('the pause of changes, ms', figures.pausedMs);
    printFigure('the larger share of the catalog', figures.catalogShare);
    printFigure('the larger share of the calls', figures.callShare);
  }
  printHeading('With ten times the objects');
  printFigure('memory', many.memoryMb / few.memoryMb);
  printFigure('pause', many.pausedMs / few.pausedMs);
}
