// rdcds beside Ceph and ISA-L, taking turns in one run. It needs the cluster that `with-ceph` starts.
import { writeFile } from 'node:fs/promises';
import { parseArgs } from 'node:util';
import { type Subject, withCluster } from '../cluster/subject.js';
import { LARGE, runGets, runPuts, SINGLE, SMALL, type Work } from '../cluster/workloads.js';
import { measureBesideIsal } from '../coding/kernel.js';
import { printFigure, printHardware, printHeading, type Target } from '../measure/report.js';
import { spreadOf } from '../measure/samples.js';
import { type Pool, radosGets, radosPuts } from './ceph.js';
import { type Bar, drawChart } from './chart.js';
import { measureDisk } from './disk.js';

interface Comparison {
  name: string;
  work: Work;
  verb: keyof Rates;
  target: Required<Pick<Target, 'must' | 'aim'>>;
}

/** Operations a second. `rados bench` always recycles its memory, so Ceph's two kinds of get are one. */
type Rates = { puts: number; gets: number; getsInto: number };

const COMPARISONS: Comparison[] = [
  { name: '4 MiB puts, 4 in flight', work: LARGE, verb: 'puts', target: { must: 0.8, aim: 1.25 } },
  { name: '4 MiB gets, 4 in flight', work: LARGE, verb: 'gets', target: { must: 0.9, aim: 2 } },
  { name: 'The same, into reused buffers', work: LARGE, verb: 'getsInto', target: { must: 0.9, aim: 2 } },
  { name: '4 KiB puts, 64 in flight', work: SMALL, verb: 'puts', target: { must: 4, aim: 10 } },
  { name: '4 KiB puts, one at a time', work: SINGLE, verb: 'puts', target: { must: 0.7, aim: 1.5 } },
  { name: '4 KiB gets, 64 in flight', work: SMALL, verb: 'gets', target: { must: 1, aim: 3 } },
];
const KERNEL_TARGET = { must: 0.45, aim: 0.7 };
/** V8 takes about half a minute of each load to compile its paths in eight processes. */
const WARM_UP = { passes: 2, seconds: 15 };
const DISK_SECONDS = 3;
const WORKS = [LARGE, SMALL, SINGLE];
const SIDES = ['rdcds', 'k5m2', 'k2m5'] as const;

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '8' },
    chart: { type: 'string', default: 'docs/performance.svg' },
  },
});
const [rounds, seconds] = [Number(flags.rounds), Number(flags.seconds)];
if (![rounds, seconds].every((value) => Number.isInteger(value) && value > 0)) {
  console.error('--rounds and --seconds must be positive whole numbers.');
  process.exit(2);
}

const diskRates: number[] = [];

async function sampleOurs({ store }: Subject, work: Work, seconds: number): Promise<Rates> {
  const written = await runPuts(store, work, seconds);
  const gets = async (reusesBuffers: boolean): Promise<number> =>
    (await runGets(store, work, seconds, written, { reusesBuffers })).perSecond;
  return {
    puts: written.perSecond,
    gets: work === SINGLE ? 0 : await gets(false),
    getsInto: work === LARGE ? await gets(true) : 0,
  };
}

async function sampleCeph(pool: Pool, work: Work, seconds: number): Promise<Rates> {
  const puts = await radosPuts(pool, work, seconds);
  const gets = work === SINGLE ? 0 : await radosGets(pool, work, seconds);
  return { puts, gets, getsInto: gets };
}

async function sampleAll(subject: Subject): Promise<(Rates & { work: Work; side: string })[]> {
  const samples = [];
  console.error('Warming up');
  for (let pass = 0; pass < WARM_UP.passes; pass++) {
    for (const work of WORKS) await sampleOurs(subject, work, WARM_UP.seconds);
  }
  for (const side of ['k5m2', 'k2m5'] as const) for (const work of WORKS) await sampleCeph(side, work, 1);
  for (let round = 1; round <= rounds; round++) {
    console.error(`Round ${round} of ${rounds}`);
    diskRates.push(await measureDisk(Math.min(seconds, DISK_SECONDS)));
    for (const work of WORKS) {
      for (const side of SIDES) {
        const rates = await (side === 'rdcds'
          ? sampleOurs(subject, work, seconds)
          : sampleCeph(side, work, seconds));
        samples.push({ ...rates, work, side });
      }
    }
  }
  return samples;
}

printHardware();
const kernel = await measureBesideIsal();
const samples = await withCluster([], sampleAll);
const bars: Bar[] = [];

for (const { name, work, verb, target } of COMPARISONS) {
  const unit = work === LARGE ? work.bytes / 1e6 : 1;
  const spread = (side: (typeof SIDES)[number]) =>
    spreadOf(samples.filter((one) => one.work === work && one.side === side).map((one) => unit * one[verb]));
  const ratio = spread('rdcds').median / spread('k5m2').median;
  printHeading(`${name}, ${work === LARGE ? 'MB/s' : 'per second'}`);
  for (const side of SIDES) printFigure(side === 'rdcds' ? side : `Ceph ${side}`, spread(side));
  printFigure('rdcds over k5m2', ratio, target);
  printFigure('rdcds over k2m5', spread('rdcds').median / spread('k2m5').median);
  bars.push({ name, ratio });
}

printHeading('The disk by itself, MB/s');
printFigure('durable files of 684 KiB', spreadOf(diskRates));

const kernelRatio = kernel.ours.median / kernel.isal.median;
printHeading('The 7×8 matrix on one core, GB/s of input');
printFigure('rdcds', kernel.ours);
printFigure('ISA-L', kernel.isal);
printFigure('rdcds over ISA-L', kernelRatio, KERNEL_TARGET);
bars.push({ name: 'Coding kernel, beside ISA-L', ratio: kernelRatio });

await writeFile(flags.chart, drawChart('Speed of rdcds over that of Ceph k5m2', bars));
console.log(`\nThe chart is in ${flags.chart}.`);
