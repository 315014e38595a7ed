import { randomBytes } from 'node:crypto';
import { cp, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { KIB } from '@rdcds/protocol';
import type { Store } from 'rdcds';
import { CLI } from '../../test/harness/cluster.js';
import { collect } from '../../test/harness/objects.js';
import { runEach, runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate, secondsFor } from '../measure/samples.js';
import { type Subject, withCluster } from './subject.js';

const IN_FLIGHT = 64;
const KEYS = 5000;
const DATA = randomBytes(4 * KIB);
/** The two methods through which everything reaches the trail. */
const ENTRANCES = ['  add(entry) {', '  note(by, key, id, version) {'];

/** The trail cannot be switched off, so this compares the nodes with a copy of their code that leaves it out. */
export async function benchTrailCost(): Promise<void> {
  const copy = join(dirname(CLI), '..', '.releases', 'without-trail');
  await rm(copy, { recursive: true, force: true });
  await mkdir(copy, { recursive: true });
  await cp(dirname(CLI), copy, { recursive: true });
  const code = await readFile(join(copy, 'server.js'), 'utf8');
  await writeFile(
    join(copy, 'server.js'),
    ENTRANCES.reduce((text, start) => text.replace(start, `${start} return;`), code),
  );

  // Two clusters of the same code differ by some percent, so each runs both.
  const passes = await withCluster([], (a) =>
    withCluster([], async (b) => [await compare(a, b, copy), await compare(b, a, copy)]),
  );
  for (const name of ['puts', 'gets'] as const) {
    printHeading(`4 KiB ${name}, ${IN_FLIGHT} in flight, with the trail over without`);
    for (const [index, ratios] of passes.entries()) printFigure(`pass ${index + 1}`, ratios[name]);
    printFigure('mean', passes.reduce((sum, ratios) => sum + ratios[name], 0) / passes.length);
  }
  await rm(copy, { recursive: true });
}

async function compare(
  withTrail: Subject,
  without: Subject,
  copy: string,
): Promise<Record<'puts' | 'gets', number>> {
  for (const [{ cluster, store }, cli] of [
    [withTrail, CLI],
    [without, join(copy, 'cli.js')],
  ] as const) {
    await cluster.kill(...cluster.nodes);
    await Promise.all(cluster.nodes.map((node) => cluster.startNode(node, { cli })));
    await cluster.heal();
    const since = new Date();
    await runEach(IN_FLIGHT, KEYS, (index) => store.put(`b/${index}`, DATA));
    await runEach(IN_FLIGHT, 5 * KEYS, (index) => store.get(`b/${index % KEYS}`));
    const hasTrail = (await collect(store.audit({ prefix: 'b/0', since }))).length > 0;
    if (hasTrail !== (cli === CLI)) throw new Error('the nodes do not run the code that they should');
  }
  let serial = 0;
  const ratioOf = async (call: (store: Store) => Promise<unknown>): Promise<number> => {
    const rate =
      ({ store }: Subject) =>
      async (): Promise<number> =>
        (await runLoad(IN_FLIGHT, 2, () => call(store))).perSecond;
    const rates = await alternate(9, { without: rate(without), with: rate(withTrail) });
    return rates.with.median / rates.without.median;
  };
  return {
    gets: await ratioOf((store) => store.get(`b/${serial++ % KEYS}`)),
    puts: await ratioOf((store) => store.put(`new/${serial++}`, DATA)),
  };
}

/** The other keys sort on both sides of the prefix, and its own entries are spread over the whole trail. */
export function benchTrailQuery(): Promise<void> {
  const fill = (store: Store, entries: number): Promise<void> =>
    runEach(4 * IN_FLIGHT, entries, (index) =>
      store.put(
        index % (entries / 100) === 0 ? `b/mine/${index}` : `b/${index % 2 ? 'a' : 'z'}/${index % KEYS}`,
        '',
      ),
    );
  const query = (store: Store) => async (): Promise<number> =>
    1000 * (await secondsFor(() => collect(store.audit({ prefix: 'b/mine/' }))));
  return withCluster([], ({ store: small }) =>
    withCluster([], async ({ store: large }) => {
      await fill(small, 20_000);
      await fill(large, 200_000);
      const times = await alternate(101, { small: query(small), large: query(large) });
      printHeading('A query for the 100 entries of one prefix, ms');
      printFigure('among 20,000 entries', times.small);
      printFigure('among 200,000', times.large);
      printFigure('ratio', times.large.median / times.small.median);
    }),
  );
}
