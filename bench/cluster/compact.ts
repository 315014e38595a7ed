import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { MIB } from '@rdcds/protocol';
import { eventually } from '../../test/harness/eventually.js';
import { printFigure, printHeading } from '../measure/report.js';
import { trafficBytes } from '../measure/usage.js';
import { streamOf } from './stream.js';
import { withCluster } from './subject.js';

const BYTES = 2 ** 30;
const WRITE_AT = 500 * MIB;
/** Long enough for nodes to fold changes into their shares, and to delete the old layers. */
const SETTLE_MS = 16_000;

/** Space is all that the data directories take on the disk, and traffic all that the client's sockets carry. */
export function benchCompact(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    const hashes = [createHash('sha256'), createHash('sha256')] as const;
    async function* source(): AsyncGenerator<Buffer> {
      let offset = 0;
      for await (const block of streamOf(BYTES)) {
        hashes[0].update(block);
        hashes[1].update(offset === WRITE_AT ? Buffer.from(block).fill(7, 0, 4096) : block);
        offset += block.length;
        yield block;
      }
    }
    const read = async (digest: string, verify = 0): Promise<number> => {
      const [hash, before] = [createHash('sha256'), trafficBytes()];
      for await (const chunk of (await store.getStream('k', { verify })).stream) hash.update(chunk);
      if (hash.digest('hex') !== digest) throw new Error('the object came back changed');
      return (trafficBytes() - before) / BYTES;
    };
    const printSpace = async (name: string): Promise<void> => {
      await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
      const directories = cluster.nodes.map((node) => cluster.dataDir(node));
      const { stdout } = await promisify(execFile)('du', ['-sck', ...directories]);
      printFigure(name, (1024 * Number.parseInt(stdout.trim().split('\n').at(-1) ?? '', 10)) / BYTES);
    };

    await store.put('k', source(), { compact: true });
    const [asPut, asWritten] = hashes.map((hash) => hash.digest('hex')) as [string, string];
    printHeading('A compact 1 GiB: bytes moved by a read, per byte');
    printFigure('all nodes up', await read(asPut));
    printFigure('verify: 1', await read(asPut, 1));
    await cluster.kill(3, 4);
    printFigure('nodes 3 and 4 down', await read(asPut));
    await cluster.heal();
    await eventually(async () => {
      if ((await store.status()).maxSecrecy !== 2) throw new Error('a node is still out');
    });

    printHeading('Bytes on the disks, per byte');
    await printSpace('as put');
    await store.write('k', WRITE_AT, Buffer.alloc(4096, 7), { secrecy: 1 });
    await printSpace('after a write of 4 KiB at secrecy 1');
    if ((await store.refresh()).refreshed !== 1) throw new Error('it was not refreshed');
    await printSpace('after a refresh');
    await cluster.wipe(5);
    await cluster.heal();
    if ((await store.repair()).repaired !== 1) throw new Error('it was not repaired');
    await printSpace("after the repair of node 5's disk");
    await read(asWritten, 2);
  });
}
