// What ten times the objects costs a node. Two clusters run side by side, and are measured in turn.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '@rdcds/client';
import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { runEach } from '../measure/load.js';
import { median } from '../measure/samples.js';
import { diskMb, memoryMb } from '../measure/usage.js';
import { amountArgument } from './trend.js';

const OBJECTS = amountArgument('objects', 100_000);
const OBJECT_BYTES = 1024;
const PUTS_IN_FLIGHT = 256;
/** An unconstrained node, which stores the most. */
const NODE = 7;

interface Subject {
  objects: number;
  cluster: TestCluster;
  store: Store;
}

const keyOf = (index: number): string => `objects/${String(index).padStart(9, '0')}`;

async function fill({ objects, store }: Subject): Promise<void> {
  const data = randomBytes(OBJECT_BYTES);
  await runEach(PUTS_IN_FLIGHT, objects, async (index) => {
    await eventually(() => store.put(keyOf(index), data));
    if ((index + 1) % 10_000 === 0) console.error(`${index + 1} of ${objects} objects`);
  });
}

async function startUpMs({ cluster }: Subject): Promise<number> {
  await cluster.kill(NODE);
  const startedMs = performance.now();
  const started = cluster.startNode(NODE);
  const isReady = (): Promise<boolean> =>
    fetch(`http://127.0.0.1:${cluster.port(NODE)}/ready`).then(
      async (response) => (await response.json()).ready,
      () => false,
    );
  while (!(await isReady())) await Promise.race([sleep(10), started.then(() => sleep(10))]);
  const readyMs = performance.now() - startedMs;
  await cluster.heal();
  return readyMs;
}

async function pageMs({ objects, store }: Subject): Promise<number> {
  const after = keyOf(Math.floor(Math.random() * Math.max(0, objects - 1001)));
  const startedMs = performance.now();
  for await (const _ of store.list({ after })) return performance.now() - startedMs;
  throw new Error(`nothing is listed after ${after}`);
}

const typicalMemoryMb = async ({ cluster }: Subject): Promise<number> =>
  median(cluster.nodes.map((node) => memoryMb(cluster.pid(node))));

const subjects: Subject[] = [];
const rows: Record<string, Record<string, number>> = {};

async function compare(
  name: string,
  rounds: number,
  measure: (subject: Subject) => Promise<number>,
): Promise<void> {
  const samples = subjects.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, subject] of subjects.entries()) samples[index]?.push(await measure(subject));
  }
  report(name, samples.map(median));
}

function report(name: string, [few = 0, many = 0]: number[]): void {
  const round = (value: number): number => Number(value.toPrecision(3));
  rows[name] = {
    [`${OBJECTS / 10} objects`]: round(few),
    [`${OBJECTS} objects`]: round(many),
    ratio: round(many / few),
  };
}

try {
  const filledMb: number[] = [];
  for (const objects of [OBJECTS / 10, OBJECTS]) {
    const cluster = await TestCluster.start({ epochMs: DEFAULT_EPOCH_MS });
    const subject = { objects, cluster, store: await cluster.connect() };
    subjects.push(subject);
    await fill(subject);
    filledMb.push(await typicalMemoryMb(subject));
    await cluster.heal();
  }
  report('memory at the end of the puts, MB', filledMb);
  await compare('one page of ls, ms', 41, pageMs);
  await compare('start to ready after kill -9, ms', 7, startUpMs);
  await compare('memory after that start, MB', 1, async ({ cluster }) => memoryMb(cluster.pid(NODE)));
  await compare('disk, MB', 1, async ({ cluster }) => diskMb(cluster.dataDir(NODE)));
  console.table(rows);
} finally {
  await Promise.all(subjects.map(({ cluster }) => cluster.stop()));
}
