import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB, MIB } from '@rdcds/protocol';
import { connect, type Store } from 'rdcds';
import { CLI, type TestCluster } from '../../test/harness/cluster.js';
import { eventually } from '../../test/harness/eventually.js';
import { runEach } from '../measure/load.js';
import { start } from '../measure/program.js';
import { printFigure, printFigures, printHeading } from '../measure/report.js';
import { median, quantile, secondsFor, spreadOf } from '../measure/samples.js';
import { cpuMs, trafficBytes } from '../measure/usage.js';
import { type Subject, withCluster } from './subject.js';

const DATA = randomBytes(4 * KIB);
const IN_FLIGHT = 64;
const OBJECTS = 20_000;
const ROUNDS = 3;
const USER_PAUSE_MS = 10;
const VICTIM = 4;

const fill = (store: Store, count: number): Promise<void> =>
  runEach(IN_FLIGHT, count, (index) => store.put(`o/${index}`, DATA));

/** Runs `work` beside a user, who puts and gets a small object in turn, with a pause after each. Resolves to its latencies. */
async function besideUser(cluster: TestCluster, work: () => Promise<unknown>): Promise<number[]> {
  const [user, latenciesMs] = [await connect(cluster.clientConfig), [] as number[]];
  let isRunning = true;
  const using = (async () => {
    for (let turn = 0; isRunning; turn++) {
      latenciesMs.push(
        1000 * (await secondsFor(() => (turn % 2 ? user.get('user') : user.put('user', DATA)))),
      );
      await sleep(USER_PAUSE_MS);
    }
  })();
  await sleep(1000);
  latenciesMs.length = 0;
  await work();
  isRunning = false;
  await using;
  await user.close();
  return latenciesMs;
}

async function withKeeper<T>(
  cluster: TestCluster,
  work: (pid: number | undefined) => Promise<T>,
): Promise<T> {
  const keeper = start(cluster, [CLI, 'keep']);
  try {
    return await work(keeper.pid);
  } finally {
    keeper.kill();
    await once(keeper, 'exit');
  }
}

async function loseDisk({ cluster, store }: Subject): Promise<void> {
  await cluster.wipe(VICTIM);
  await cluster.heal();
  await eventually(async () => {
    if (!(await store.status()).nodes[VICTIM - 1]?.ready) throw new Error('it is still recovering');
  }, 120_000);
}

/** Measures from a second after the keeper's first repair to its last. */
function repairBesideUser({ cluster, store }: Subject): Promise<{ repairs: number; duringRepair: number[] }> {
  const damaged = async (): Promise<number> => (await store.status()).nodes[VICTIM - 1]?.damaged ?? 0;
  return withKeeper(cluster, async () => {
    while ((await damaged()) >= OBJECTS) await sleep(100);
    let repairs = 0;
    const duringRepair = await besideUser(cluster, async () => {
      const first = await damaged();
      const seconds = await secondsFor(async () => {
        while ((await damaged()) > 0) await sleep(500);
      });
      repairs = first / seconds;
    });
    return { repairs, duringRepair };
  });
}

export function benchKeeperRepair(): Promise<void> {
  return withCluster([], async (subject) => {
    const { cluster, store } = subject;
    await fill(store, OBJECTS);
    const rounds: Record<string, number>[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      let puts = 0;
      const duringPuts = await besideUser(cluster, async () => {
        puts = OBJECTS / (await secondsFor(() => fill(store, OBJECTS)));
      });
      await sleep(8000);
      const idle = await besideUser(cluster, () => sleep(15_000));
      await loseDisk(subject);
      const { repairs, duringRepair } = await repairBesideUser(subject);
      const [idleMs, repairMs] = [quantile(idle, 0.99), quantile(duringRepair, 0.99)];
      rounds.push({
        'puts a second': puts,
        'repairs a second': repairs,
        'repairs over puts': repairs / puts,
        "the user's median when idle, ms": median(idle),
        "the user's median during the repair, ms": median(duringRepair),
        "the user's p99 when idle, ms": idleMs,
        "the user's p99 during the puts, ms": quantile(duringPuts, 0.99),
        "the user's p99 during the repair, ms": repairMs,
        'p99 during the repair over idle': repairMs / idleMs,
      });
    }
    printHeading(`The keeper rebuilds a lost disk with ${OBJECTS} objects of 4 KiB, beside a user`);
    for (const name of Object.keys(rounds[0] ?? {}))
      printFigure(name, spreadOf(rounds.map((figures) => figures[name] as number)));
  });
}

/** The first round of scrub is over before the objects are put, and the next is a month away. */
export function benchKeeperIdle(): Promise<void> {
  const seconds = 64;
  return withCluster([], ({ cluster, store }) =>
    withKeeper(cluster, async (pid) => {
      await eventually(async () => {
        if (!(await store.status()).keeper?.scrubEnded) throw new Error('no round has ended');
      });
      const costAt = async (objects: number): Promise<{ keeperMs: number; kibibytes: number }> => {
        await fill(store, objects);
        await sleep(15_000);
        const [msBefore, bytesBefore] = [cpuMs(pid), trafficBytes(pid)];
        await sleep(1000 * seconds);
        return { keeperMs: cpuMs(pid) - msBefore, kibibytes: (trafficBytes(pid) - bytesBefore) / KIB };
      };
      const [few, many] = [await costAt(1000), await costAt(100_000)];
      printHeading(`A keeper with nothing to do, in ${seconds} s`);
      printFigures({
        'its CPU with 1,000 objects, ms': few.keeperMs,
        'with 100,000': many.keeperMs,
        'its traffic with 1,000, KiB': few.kibibytes,
        'with 100,000 ': many.kibibytes,
        'ratio of the traffic': many.kibibytes / few.kibibytes,
      });
    }),
  );
}

export function benchBackup(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    const large = randomBytes(16 * MIB);
    await fill(store, 50_000);
    await runEach(2, 32, (index) => store.put(`large/${index}`, large));
    const slowestDuring = async (work: () => Promise<unknown>): Promise<number> => {
      let [isRunning, slowest, serial] = [true, 0, 0];
      const load = Array.from({ length: 16 }, async (_, loop) => {
        while (isRunning) {
          const key = `o/${serial++ % 50_000}`;
          slowest = Math.max(
            slowest,
            await secondsFor(() => (loop % 2 ? store.get(key) : store.put(key, DATA))),
          );
        }
      });
      await work();
      isRunning = false;
      await Promise.all(load);
      return 1000 * slowest;
    };
    const before = await slowestDuring(() => sleep(10_000));
    let [seconds, bytes] = [0, 0];
    const during = await slowestDuring(async () => {
      seconds = await secondsFor(async () => {
        const { nodes } = await store.backup('bench');
        if (nodes.length < cluster.nodes.length) throw new Error('some node made no copy');
        bytes = nodes.reduce((sum, node) => sum + node.bytes, 0);
      });
    });
    printHeading('A backup of 50,000 small objects and 512 MiB of large ones, beside 16 callers');
    printFigures({
      'copied on all nodes, MiB': bytes / MIB,
      seconds,
      'the slowest call in 10 s before it, ms': before,
      'the slowest call during it, ms': during,
    });
  });
}
