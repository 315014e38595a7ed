// The gateway beside MinIO, taking turns in one run. One lean client drives both.
import { randomBytes, randomInt } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { readJson } from '../../test/harness/cluster.js';
import { GatewayProcess } from '../../test/harness/gateway-process.js';
import { withCluster } from '../cluster/subject.js';
import { LARGE, SMALL, type Work } from '../cluster/workloads.js';
import { runLoad } from '../measure/load.js';
import { printFigure, printHardware, printHeading } from '../measure/report.js';
import { spreadOf } from '../measure/samples.js';
import { type Bar, drawChart } from './chart.js';
import { LeanClient } from './lean-client.js';
import { withMinio } from './minio.js';

const CHART = 'docs/performance-minio.svg';
const ROUNDS = 3;
const SECONDS = 5;
const WARM_UP_SECONDS = 20;
const COMPARISONS = [
  { name: '4 MiB compact', work: LARGE },
  { name: '4 KiB', work: SMALL },
];

class Client extends LeanClient {
  private runs = 0;

  /** Operations a second. It puts new objects, reads them back at random, and compares one in 16. */
  async sample({ bytes, inFlight }: Work, seconds: number): Promise<{ puts: number; gets: number }> {
    const [prefix, data] = [`/run-${this.runs++}/`, randomBytes(bytes)];
    const puts = await runLoad(inFlight, seconds, (index) => this.send('PUT', prefix + index, data));
    const gets = await runLoad(inFlight, seconds, async (index) => {
      const pieces = await this.send('GET', prefix + randomInt(puts.operations));
      if (index % 16 === 0 && !data.equals(Buffer.concat(pieces)))
        throw new Error('an object reads back wrong');
    });
    return { puts: puts.perSecond, gets: gets.perSecond };
  }
}

async function compare(gateway: Client, minio: Client): Promise<void> {
  const bars: Bar[] = [];
  for (const client of [gateway, minio]) await client.send('PUT', '');
  for (const { name, work } of COMPARISONS) {
    await gateway.sample(work, WARM_UP_SECONDS);
    await minio.sample(work, 1);
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++)
      rounds.push({ ours: await gateway.sample(work, SECONDS), theirs: await minio.sample(work, SECONDS) });
    const unit = work === LARGE ? work.bytes / 1e6 : 1;
    for (const verb of ['puts', 'gets'] as const) {
      printHeading(`${name} ${verb}, ${work.inFlight} in flight, ${work === LARGE ? 'MB/s' : 'per second'}`);
      printFigure('rdcds', spreadOf(rounds.map(({ ours }) => unit * ours[verb])));
      printFigure('MinIO', spreadOf(rounds.map(({ theirs }) => unit * theirs[verb])));
      const ratio = spreadOf(rounds.map(({ ours, theirs }) => ours[verb] / theirs[verb]));
      printFigure('rdcds over MinIO', ratio);
      bars.push({ name: `${name} ${verb}`, ratio: ratio.median });
    }
  }
  await writeFile(CHART, drawChart("Speed of rdcds's S3 gateway over that of MinIO", bars));
  console.log(`\nThe chart is in ${CHART}.`);
}

printHardware();
await withMinio((minio) =>
  withCluster([], async ({ cluster }) => {
    const gateway = await GatewayProcess.start(cluster, {
      config: { ...readJson(cluster.clientConfig), compact: true },
    });
    const clients = [new Client(gateway.access), new Client(minio)] as const;
    try {
      await compare(...clients);
    } finally {
      await Promise.all([...clients.map((client) => client.close()), gateway.stop()]);
    }
  }),
);
