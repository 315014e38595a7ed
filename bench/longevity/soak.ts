// A light, paced, mixed workload on a bounded set of keys. A node's memory and disk must level off.
import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RdcdsError, type Store } from '@rdcds/client';
import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { TestCluster } from '../../test/harness/cluster.js';
import { median } from '../measure/samples.js';
import { diskMb, memoryMb } from '../measure/usage.js';

const MINUTES = Number(process.argv[2] ?? 20);
const WORKERS = 4;
const KEYS_PER_WORKER = 25;
const PAUSE_MS = 400;
const SAMPLES_PER_QUARTER = 30;
const MAX_GROWTH = 1.1;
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

/** For each quarter of the run, the median over time of the node that takes the most. */
async function watch(cluster: TestCluster): Promise<{ memoryMb: number; diskMb: number }[]> {
  const quarters = [];
  for (let quarter = 1; quarter <= 4; quarter++) {
    const [memory, disk]: [number[], number[]] = [[], []];
    for (let sample = 0; sample < SAMPLES_PER_QUARTER; sample++) {
      await sleep((MINUTES * 15_000) / SAMPLES_PER_QUARTER);
      memory.push(Math.max(...cluster.nodes.map((node) => memoryMb(cluster.pid(node)))));
      disk.push(Math.max(...cluster.nodes.map((node) => diskMb(cluster.dataDir(node)))));
    }
    quarters.push({ memoryMb: median(memory), diskMb: median(disk) });
    console.log(
      `quarter ${quarter}: memory ${median(memory).toFixed(1)} MB, disk ${median(disk).toFixed(1)} MB`,
    );
  }
  running = false;
  return quarters;
}

const cluster = await TestCluster.start({
  epochMs: DEFAULT_EPOCH_MS,
  nodeConfig: { logEntries: LOG_ENTRIES },
});
try {
  const store = await cluster.connect();
  await store.createVector('sum', { length: 1000, limit: 1, maxContributions: 1_000_000 });
  const workers = Array.from({ length: WORKERS }, (_, worker) => work(store, worker));
  const [[, , third, last]] = await Promise.all([watch(cluster), ...workers]);
  console.log(`${counts.operations} operations, every read right; ${counts.refused} more were refused`);
  for (const measure of ['memoryMb', 'diskMb'] as const) {
    const growth = (last?.[measure] ?? Number.NaN) / (third?.[measure] ?? Number.NaN);
    console.log(`${measure}: the last quarter is ${growth.toFixed(2)} times the third (limit ${MAX_GROWTH})`);
    if (!(growth <= MAX_GROWTH)) process.exitCode = 1;
  }
} finally {
  running = false;
  await cluster.stop();
}
