// Puts marked plain text into a cluster in which one node misbehaves, in every manner and over every transport, and
// prints what the nodes saw. Its argument is a cluster's directory, of which only the config and certificates are used.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@rdcds/client';
import { deferred } from '@rdcds/platform';
import { LATE_MS, MANNERS, MARK, RudeNode } from './rude-node.js';

const RUDE = 3;

const [dir] = process.argv.slice(2);
const config = JSON.parse(readFileSync(join(dir, 'client.json'), 'utf8'));
const marked = (bytes: number) => Buffer.alloc(bytes, MARK);

async function probe(manner, takesStreams: boolean) {
  const nodes = config.nodes.map((_, node) => {
    const path = join(dir, `node-${node + 1}`, 'node.pem');
    const pem = existsSync(path) ? readFileSync(path) : undefined;
    return new RudeNode({ manner: node === RUDE ? manner : undefined, takesStreams, pem });
  });
  const addresses = nodes.map(async (node, index) => ({ ...config.nodes[index], url: await node.listen() }));
  const store = await connect({ ...config, nodes: await Promise.all(addresses) });
  // A client opens streams only after its first few requests.
  for (let count = 0; takesStreams && count < 4; count++)
    await store.put('first', MARK).then(() => sleep(20));

  const rude = nodes[RUDE];
  for (
    let wave = 0;
    wave < (manner === 'early' || manner === 'twice' ? 2 : 1) || !rude.seen.rudeness;
    wave++
  ) {
    const drawn = deferred();
    rude.readsOn = Promise.race([drawn.promise, sleep(1000)]);
    // These shares make a request of about a segment's size, and the stream then takes buffers of that size.
    await Promise.all(Array.from({ length: 42 }, (_, key) => store.put(`k${key}`, marked(40_000))));
    const stream = Readable.from([marked(5_000_000)]).once('end', drawn.resolve);
    await store.put('streamed', stream, { compact: wave === 1 });
  }
  // The client has given up on the late node, which only now reads the rest of its request.
  await sleep(LATE_MS);
  await store.close();
  const total = (what: string) => nodes.reduce((sum, { seen }) => sum + seen[what], 0);
  const { shareBytes, rudeness } = rude.seen;
  const transport = takesStreams ? 'share stream' : 'HTTP';
  return { manner, transport, marks: total('marks'), foreign: total('foreign'), shareBytes, rudeness };
}

const probes = MANNERS.flatMap((manner) => [probe(manner, false), probe(manner, true)]);
process.stdout.write(JSON.stringify(await Promise.all(probes)), () => process.exit());
