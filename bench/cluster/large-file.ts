import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { CLI } from '../../test/harness/cluster.js';
import { printFigure, printHeading } from '../measure/report.js';
import { peakOf, secondsFor } from '../measure/samples.js';
import { memoryMb } from '../measure/usage.js';
import { streamOf } from './stream.js';
import { withCluster } from './subject.js';

const FILE_BYTES = 2 ** 31;
const SAMPLE_MS = 50;
const MIN_SAMPLES = 20;

/** Through the command, so that the client is a process by itself. */
export function benchLargeFile(): Promise<void> {
  return withCluster([], async ({ cluster }) => {
    const [source, copy] = [join(cluster.root, 'source'), join(cluster.root, 'copy')];
    const file = await open(source, 'w');
    for await (const block of streamOf(FILE_BYTES)) await file.write(block);
    await file.sync();
    await file.close();

    const peakMb = { client: 0, node: 0 };
    const run = async (...args: string[]): Promise<void> => {
      const child = spawn(process.execPath, [CLI, ...args, '--config', cluster.clientConfig], {
        stdio: 'ignore',
      });
      const samplesMb = { client: [] as number[], node: [] as number[] };
      const sampler = setInterval(() => {
        const clientMb = memoryMb(child.pid);
        // A process that is ending has no memory to report.
        if (clientMb > 0) samplesMb.client.push(clientMb);
        samplesMb.node.push(Math.max(...cluster.nodes.map((node) => memoryMb(cluster.pid(node)))));
      }, SAMPLE_MS);
      const [status] = await once(child, 'exit');
      clearInterval(sampler);
      if (status !== 0) throw new Error(`rdcds ${args[0]} ended with status ${status}`);
      peakMb.client = Math.max(peakMb.client, peakOf(samplesMb.client, MIN_SAMPLES));
      peakMb.node = Math.max(peakMb.node, peakOf(samplesMb.node, MIN_SAMPLES));
    };
    const putSeconds = await secondsFor(() => run('put', 'large', source));
    const getSeconds = await secondsFor(() => run('get', 'large', copy));
    if ((await digestOf(source)) !== (await digestOf(copy))) throw new Error('the file came back changed');

    printHeading('A 2 GiB file, in and out identical');
    printFigure('put, s', putSeconds);
    printFigure('get, s', getSeconds);
    printFigure('peak memory of the client, MB', peakMb.client);
    printFigure('peak memory of any node, MB', peakMb.node);
  });
}

async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) hash.update(chunk);
  return hash.digest('hex');
}
