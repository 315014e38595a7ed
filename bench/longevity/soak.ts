// A light, paced, mixed workload on a bounded set of keys. It shows whether a node's memory and disk level off.
// Live memory is reported apart from resident memory, which also grows while V8 and the allocator warm up.
import { randomBytes, randomInt } from 'node:crypto';
import { readFile, rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { RdcdsError, type Store } from '@rdcds/client';
import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { printFigure, printHeading, round } from '../measure/report.js';
import { median } from '../measure/samples.js';
import { diskMb, memoryMb } from '../measure/usage.js';
import { amountArgument, growthOf, QUARTERS, quartersOf } from './trend.js';

const MINUTES = amountArgument('minutes', 20);
const WORKERS = 4;
const KEYS_PER_WORKER = 25;
const PAUSE_MS = 400;
/**
 * Each period ends with a forced garbage collection. Many more of those would hold resident memory below its
 * natural level.
 */
const PERIODS = 3 * QUARTERS;
const READINGS_PER_PERIOD = 10;
const PROBE = new URL('node-probe.js', import.meta.url).href;
/** At this pace the default of 20,000 would still be filling at the end. */
const LOG_ENTRIES = 2000;

const counts = { operations: 0, refused: 0 };
let running = true;

/** Does one thing to `key`, which holds `old`, and returns what it holds afterwards. */
async function step(store: Store, key: string, old: Buffer | undefined): Promise<Buffer | undefined> {
  const [dice, piece] = [randomInt(100), randomBytes(2000)];
  if (!old || dice < 20) {
    const data = randomBytes(key.endsWith('0') ? 300_000 : 8000);
    await store.put(key, data);
    return data;
  }
  if (dice < 55) {
    if (!old.equals((await store.get(key)).data)) throw new Error(`${key} reads back wrong`);
  } else if (dice < 65) {
    await store.append(key, piece);
    return Buffer.concat([old, piece]);
  } else if (dice < 75) {
    await store.write(key, 1000, piece);
    old.set(piece, 1000);
  } else if (dice < 85) {
    await store.update(key, piece);
    old.set(piece.map((byte, index) => byte ^ old.readUInt8(index)));
  } else if (dice < 92) await store.add('sum', Array(1000).fill(1));
  else if (dice < 96) for await (const _ of store.list());
  else return void (await store.delete(key));
  return old;
}

async function work(store: Store, worker: number): Promise<void> {
  const objects = new Map<string, Buffer | undefined>();
  while (running) {
    const [key, pause] = [`${worker}/${randomInt(KEYS_PER_WORKER)}`, sleep(PAUSE_MS)];
    try {
      objects.set(key, await step(store, key, objects.get(key)));
      counts.operations++;
    } catch (error) {
      if (!(error instanceof RdcdsError) || !['UNAVAILABLE', 'OUTCOME_UNKNOWN'].includes(error.code))
        throw error;
      objects.delete(key);
      counts.refused++;
    }
    await pause;
  }
}

const MEASURES = {
  resident: 'resident, mapped files aside',
  reserved: 'heap that V8 has reserved',
  live: 'live, after a forced collection',
  heap: '  in the heap',
  external: '  outside it, as buffers',
  disk: 'disk',
};
type Measure = keyof typeof MEASURES;
/** One node in one period, in MB. */
type Sample = Record<Measure, number>;

async function samplePeriod(cluster: TestCluster, node: number): Promise<Sample> {
  const [resident, disk]: [number[], number[]] = [[], []];
  while (resident.length < READINGS_PER_PERIOD) {
    await sleep((MINUTES * 60_000) / PERIODS / READINGS_PER_PERIOD);
    resident.push(memoryMb(cluster.pid(node)));
    disk.push(diskMb(cluster.dataDir(node)));
  }
  const path = `${cluster.nodeConfig(node)}.memory`;
  cluster.signal(node, 'SIGUSR2');
  const { reservedMb, heapMb, externalMb } = JSON.parse(await eventually(() => readFile(path, 'utf8')));
  await rm(path);
  return {
    resident: median(resident),
    reserved: reservedMb,
    live: heapMb + externalMb,
    heap: heapMb,
    external: externalMb,
    disk: median(disk),
  };
}

/** The samples of each node. */
async function watch(cluster: TestCluster): Promise<Sample[][]> {
  const histories = await Promise.all(
    cluster.nodes.map(async (node) => {
      const samples: Sample[] = [];
      while (running && samples.length < PERIODS) {
        const sample = await samplePeriod(cluster, node);
        samples.push(sample);
        const figures = Object.entries(sample).map(([measure, value]) => `${measure} ${value.toFixed(1)}`);
        console.error(`period ${samples.length} of ${PERIODS}, node ${node}: ${figures.join(', ')}`);
      }
      return samples;
    }),
  );
  running = false;
  return histories;
}

function report(histories: Sample[][]): void {
  const seriesOf = (measure: Measure): number[][] =>
    histories.map((samples) => samples.map((sample) => sample[measure]));
  printHeading('The node that takes the most, in each quarter, MB');
  for (const [measure, name] of Object.entries(MEASURES)) {
    const byNode = seriesOf(measure as Measure).map(quartersOf);
    const most = Array.from({ length: QUARTERS }, (_, index) =>
      Math.max(...byNode.map((quarters) => quarters[index] ?? Number.NaN)),
    );
    console.log(`  ${name.padEnd(34)}${most.map((value) => round(value).padStart(8)).join('')}`);
  }

  const worst = (measure: Measure): number => Math.max(...seriesOf(measure).map(growthOf));
  printHeading('Growth after the second quarter, on the node that grew the most');
  for (const measure of ['resident', 'live', 'disk'] as const) {
    printFigure(MEASURES[measure], worst(measure));
  }
  const { operations, refused } = counts;
  printHeading(`${operations} operations, every read right, and ${refused} more refused`);
  printFigure('share that was answered', operations / (operations + refused));
}

const cluster = await TestCluster.create({
  epochMs: DEFAULT_EPOCH_MS,
  nodeConfig: { logEntries: LOG_ENTRIES },
});
try {
  await Promise.all(cluster.nodes.map((node) => cluster.startNode(node, { nodeFlags: ['--import', PROBE] })));
  await cluster.heal();
  const store = await cluster.connect();
  await store.createVector('sum', { length: 1000, limit: 1, maxContributions: 1_000_000 });
  const workers = Array.from({ length: WORKERS }, (_, worker) => work(store, worker));
  const [histories] = await Promise.all([watch(cluster), ...workers]);
  report(histories);
} finally {
  running = false;
  await cluster.stop();
}
