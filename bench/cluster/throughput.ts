import type { Load } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate, spreadOf } from '../measure/samples.js';
import { cpuMs, memoryMb } from '../measure/usage.js';
import { clear, type Subject, withCluster } from './subject.js';
import {
  COMPACT,
  LARGE,
  megabytesPerSecond,
  runGets,
  runPuts,
  SINGLE,
  SMALL,
  type Work,
} from './workloads.js';

const ROUNDS = 3;
const SECONDS = 2;

export function benchThroughput(): Promise<void> {
  return withCluster([], async (subject) => {
    const { cluster, store } = subject;
    const nodesMb = (): number[] => cluster.nodes.map((node) => memoryMb(cluster.pid(node)));
    const idleMb = nodesMb();
    for (const [size, work] of [
      ['4 KiB', SMALL],
      ['4 MiB', LARGE],
      ['4 MiB compact', COMPACT],
    ] as const) {
      const written = await runPuts(store, work, SECONDS);
      await profile(subject, `${size} gets`, work, () => runGets(store, work, SECONDS, written));
      await profile(subject, `${size} puts`, work, () => runPuts(store, work, SECONDS));
    }
    await profile(subject, '4 KiB puts', SINGLE, () => runPuts(store, SINGLE, SECONDS));
    printHeading('Memory of a node, mapped files aside, MB');
    printFigure('idle', spreadOf(idleMb));
    printFigure('after all of the above', spreadOf(nodesMb()));
  });
}

export function benchDegradedReads(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    const written = await runPuts(store, LARGE, SECONDS);
    const sample = async (): Promise<number> => {
      // Lets an election end, and new processes warm up.
      await runGets(store, LARGE, 1, written);
      return megabytesPerSecond(LARGE, await runGets(store, LARGE, SECONDS, written));
    };
    const { healthy, degraded } = await alternate(ROUNDS, {
      healthy: () => cluster.heal().then(sample),
      degraded: () => cluster.kill(3, 4).then(sample),
    });
    printHeading('4 MiB gets, 4 in flight, MB/s');
    printFigure('all nodes up', healthy);
    printFigure('nodes 3 and 4 down', degraded);
    printFigure('ratio', degraded.median / healthy.median);
  });
}

export function benchVerifiedReads(): Promise<void> {
  return withCluster([], async ({ store }) => {
    printHeading('Gets with verify: 1, as a share of the rate without');
    for (const [size, work] of [
      ['4 MiB', LARGE],
      ['4 MiB compact', COMPACT],
      ['4 KiB', SMALL],
    ] as const) {
      const written = await runPuts(store, work, SECONDS);
      const sample = (verify: number) => async (): Promise<number> =>
        (await runGets(store, work, SECONDS, written, { verify, reusesBuffers: true })).perSecond;
      const { trusting, verified } = await alternate(ROUNDS, { trusting: sample(0), verified: sample(1) });
      printFigure(size, verified.median / trusting.median);
    }
  });
}

export function benchTls(): Promise<void> {
  return withCluster([], (plain) =>
    withCluster(['--tls'], async (tls) => {
      printHeading('With TLS, as a share of the rate without');
      for (const [size, work] of [
        ['4 KiB', SMALL],
        ['4 MiB', LARGE],
      ] as const) {
        const written = [
          await runPuts(plain.store, work, SECONDS),
          await runPuts(tls.store, work, SECONDS),
        ] as const;
        const rates = await alternate(ROUNDS, {
          plainGets: async () => (await runGets(plain.store, work, SECONDS, written[0])).perSecond,
          tlsGets: async () => (await runGets(tls.store, work, SECONDS, written[1])).perSecond,
          plainPuts: async () => (await runPuts(plain.store, work, SECONDS)).perSecond,
          tlsPuts: async () => (await runPuts(tls.store, work, SECONDS)).perSecond,
        });
        printFigure(`${size} puts`, rates.tlsPuts.median / rates.plainPuts.median);
        printFigure(`${size} gets`, rates.tlsGets.median / rates.plainGets.median);
        if (work === SMALL) await Promise.all([clear(plain), clear(tls)]);
      }
    }),
  );
}

/** Prints a workload's rate and latency, and whose processor time it takes. */
async function profile(
  { cluster }: Subject,
  name: string,
  work: Work,
  run: () => Promise<Load>,
): Promise<void> {
  const nodesMs = (): number => cluster.nodes.reduce((sum, node) => sum + cpuMs(cluster.pid(node)), 0);
  await run();
  const samples: (Load & { clientMs: number; nodesMs: number })[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const before = { client: cpuMs(process.pid), nodes: nodesMs() };
    const load = await run();
    samples.push({
      ...load,
      clientMs: (cpuMs(process.pid) - before.client) / load.operations,
      nodesMs: (nodesMs() - before.nodes) / load.operations,
    });
  }
  printHeading(`${name}, ${work.inFlight} in flight`);
  printFigure('per second', spreadOf(samples.map(({ perSecond }) => perSecond)));
  printFigure('p99 latency, ms', spreadOf(samples.map(({ p99Ms }) => p99Ms)));
  printFigure('CPU of the client, ms each', spreadOf(samples.map(({ clientMs }) => clientMs)));
  printFigure('CPU of all nodes, ms each', spreadOf(samples.map(({ nodesMs }) => nodesMs)));
}
