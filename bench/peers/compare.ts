// rdcds beside Ceph and ISA-L, taking turns in one run. It needs the cluster that `with-ceph` starts.
import { writeFile } from 'node:fs/promises';
import { parseArgs } from 'node:util';
import { type Subject, withCluster } from '../cluster/subject.js';
import { COMPACT, LARGE, runGets, runPuts, SINGLE, SMALL, type Work } from '../cluster/workloads.js';
import { measureBesideIsal } from '../coding/kernel.js';
import { printFigure, printHardware, printHeading } from '../measure/report.js';
import { spreadOf } from '../measure/samples.js';
import { radosGets, radosPuts } from './ceph.js';
import { type Bar, drawChart } from './chart.js';

interface Comparison {
  name: string;
  work: Work;
  verb: keyof Rates;
}

/** Operations a second. */
type Rates = { puts: number; gets: number };

interface Sample {
  work: Work;
  ours: Rates;
  ceph: Rates;
}

const COMPARISONS: Comparison[] = [
  { name: '4 MiB compact puts', work: COMPACT, verb: 'puts' },
  { name: '4 MiB puts at full secrecy', work: LARGE, verb: 'puts' },
  { name: '4 MiB compact gets', work: COMPACT, verb: 'gets' },
  { name: '4 MiB gets at full secrecy', work: LARGE, verb: 'gets' },
  { name: '4 KiB puts, 64 in flight', work: SMALL, verb: 'puts' },
  { name: '4 KiB puts, one at a time', work: SINGLE, verb: 'puts' },
  { name: '4 KiB gets, 64 in flight', work: SMALL, verb: 'gets' },
];
/** For each workload. V8 takes about this long to optimise the code in eight processes that share two cores. */
const WARM_UP_SECONDS = 20;
const WORKS = [COMPACT, LARGE, SMALL, SINGLE];

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '5' },
    chart: { type: 'string', default: 'docs/performance.svg' },
  },
});
const [rounds, seconds] = [Number(flags.rounds), Number(flags.seconds)];
if (![rounds, seconds].every((value) => Number.isInteger(value) && value > 0)) {
  console.error('--rounds and --seconds must be positive whole numbers.');
  process.exit(2);
}

const isLarge = ({ bytes }: Work): boolean => bytes === LARGE.bytes;

/** Large gets reuse their buffers, as those of `rados bench` do. */
async function sampleOurs({ store }: Subject, work: Work, seconds: number): Promise<Rates> {
  const written = await runPuts(store, work, seconds);
  const gets =
    work !== SINGLE && (await runGets(store, work, seconds, written, { reusesBuffers: isLarge(work) }));
  return { puts: written.perSecond, gets: gets ? gets.perSecond : 0 };
}

async function sampleCeph(work: Work, seconds: number): Promise<Rates> {
  return { puts: await radosPuts(work, seconds), gets: work === SINGLE ? 0 : await radosGets(work, seconds) };
}

async function sampleAll(subject: Subject): Promise<Sample[]> {
  const samples: Sample[] = [];
  console.error('Warming up');
  for (const work of WORKS) await sampleOurs(subject, work, WARM_UP_SECONDS);
  for (const work of WORKS) await sampleCeph(work, 1);
  for (let round = 1; round <= rounds; round++) {
    console.error(`Round ${round} of ${rounds}`);
    for (const work of WORKS) {
      const ours = await sampleOurs(subject, work, seconds);
      // Ceph has no compact class, so its one sample of large objects is compared with both of ours.
      const ceph = work === LARGE ? (samples.at(-1) as Sample).ceph : await sampleCeph(work, seconds);
      samples.push({ work, ours, ceph });
    }
  }
  return samples;
}

printHardware();
const kernel = await measureBesideIsal();
const samples = await withCluster([], sampleAll);
const bars: Bar[] = [];

for (const { name, work, verb } of COMPARISONS) {
  const unit = isLarge(work) ? work.bytes / 1e6 : 1;
  const rounds = samples.filter((sample) => sample.work === work);
  const ratio = spreadOf(rounds.map(({ ours, ceph }) => ours[verb] / ceph[verb]));
  printHeading(`${name}, ${isLarge(work) ? 'MB/s' : 'per second'}`);
  printFigure('rdcds', spreadOf(rounds.map(({ ours }) => unit * ours[verb])));
  printFigure('Ceph', spreadOf(rounds.map(({ ceph }) => unit * ceph[verb])));
  printFigure('rdcds over Ceph', ratio);
  bars.push({ name, ratio: ratio.median });
}

const kernelRatio = kernel.ours.median / kernel.isal.median;
printHeading('The 7×8 matrix on one core, GB/s of input');
printFigure('rdcds', kernel.ours);
printFigure('ISA-L', kernel.isal);
printFigure('rdcds over ISA-L', kernelRatio);
bars.push({ name: 'Coding kernel, beside ISA-L', ratio: kernelRatio });

await writeFile(flags.chart, drawChart('Speed of rdcds over that of Ceph k5m2', bars));
console.log(`\nThe chart is in ${flags.chart}.`);
