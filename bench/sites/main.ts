// rdcds beside Garage and MinIO over a wide-area network, one operation at a time. It runs under `network/with-sites.ts`.
import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { printHardware } from '../measure/report.js';
import { readFlags } from './flags.js';
import { startGarage } from './garage.js';
import { startMinio } from './minio.js';
import { Sites } from './network/sites.js';
import { startRdcds } from './rdcds.js';
import { chartOf, printRow, printSlowdown, type Result } from './report.js';
import { EVEN, NETWORKS, type Network, PLAIN, type Row } from './rows.js';
import { Runner } from './runner.js';

const { isAlone, rows, rounds, chart } = readFlags();
const sites = new Sites(process.env.SITES);
const results = new Map<Row, Result>();
let runners: Runner[] = [];

const runnersOf = ({ kind }: Row): Runner[] => (kind === PLAIN ? runners.slice(0, 1) : runners);
const samplesOf = ({ kind }: Row): number => rounds * kind.perRound;

/** Untimed work may overlap, since each side has links of its own. */
async function onEach(some: readonly Runner[], work: (runner: Runner) => Promise<void>): Promise<void> {
  await Promise.all(some.map(work));
}

async function measure(row: Row, noticed: Promise<void>): Promise<void> {
  await onEach(runnersOf(row), async (runner) => {
    for (let count = 0; count < row.kind.untimed; count++) await runner.sample(row);
  });
  await noticed;
  const result: Result = new Map(runnersOf(row).map(({ side }) => [side.name, []]));
  for (let count = 0; count < samplesOf(row); count++) {
    for (const runner of runnersOf(row)) result.get(runner.side.name).push(await runner.sample(row));
  }
  results.set(row, result);
  printRow(row, result);
}

async function stockUp(row: Row): Promise<void> {
  if (row.verb === 'get') await onEach(runnersOf(row), (runner) => runner.stockUp(row.kind, samplesOf(row)));
}

async function measureOver(network: Network): Promise<void> {
  const due = rows.filter((row) => row.network === network);
  if (due.length === 0) return;
  await sites.setLinks(network.links);
  const noticed = sleep(network === EVEN ? 0 : Math.max(...runners.map(({ side }) => side.noticeMs)));
  for (const row of due) {
    if (network === EVEN) await stockUp(row);
    await measure(row, noticed);
  }
  for (const { side } of runners) if (side.describe) console.log(`\nAfter these, ${await side.describe()}.`);
}

printHardware();
try {
  const starts = isAlone ? [startRdcds] : [startRdcds, startGarage, startMinio];
  runners = await Promise.all(starts.map(async (start) => new Runner(await start(sites))));
  for (const network of NETWORKS) {
    await measureOver(network);
    if (network === EVEN) for (const row of rows) await stockUp(row);
  }
  await sites.setLinks(EVEN.links);
  await onEach(runners, (runner) => runner.checkPuts());
  printSlowdown(results);
  if (chart) {
    await writeFile(chart, chartOf(rows, results));
    console.log(`\nThe chart is in ${chart}.`);
  }
  await onEach(runners, ({ side }) => side.close());
} finally {
  await sites.stopServers();
}
