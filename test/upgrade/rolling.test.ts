import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { expect, onTestFinished, test } from 'vitest';
import { KINDS } from '../chaos/calls.js';
import { eventually } from '../harness/eventually.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, RELEASES } from './releases.js';
import { Traffic } from './traffic.js';

const SDK_CALLS = [...KINDS, 'stat', 'list', 'getStream', 'createVector', 'closeVector', 'refresh'];
const COMMANDS = ['put', 'append', 'get', 'stat'];

test.for(RELEASES)(
  'a cluster of $version is upgraded node by node under load, with no failed call and a linearizable history',
  async (old, { annotate }) => {
    const mixed = await MixedCluster.start(old, { epochMs: DEFAULT_EPOCH_MS });
    const releases = [old, CURRENT];
    const store = await mixed.connect(CURRENT);
    const traffic = new Traffic(mixed, releases);
    onTestFinished(() => traffic.stop());
    await traffic.start();
    await traffic.untilAllHaveWorked();

    // The leader goes first and third, so that elections are held among both releases.
    const waiting = new Set(mixed.cluster.nodes);
    while (waiting.size > 0) {
      const { leader } = await store.status();
      const takesLeader = [7, 5].includes(waiting.size) && leader !== null && waiting.has(leader);
      const node = takesLeader ? leader : [...waiting][0];
      waiting.delete(node);
      await mixed.stop(node);
      await traffic.untilAllHaveWorked();
      await mixed.start(CURRENT, node);
      expect((await store.status()).nodes[node - 1]).toMatchObject({
        release: CURRENT.version,
        format: old.format,
      });
      await traffic.call(releases[waiting.size % 2], { kind: 'refresh', key: 'notes' });
    }

    await mixed.ok(CURRENT, 'upgrade');
    traffic.renames = true;
    const succeeded = [
      `${CURRENT.version} sdk rename`,
      ...releases.flatMap(({ version }) => [
        ...SDK_CALLS.map((kind) => `${version} sdk ${kind}`),
        ...COMMANDS.map((kind) => `${version} command ${kind}`),
      ]),
    ];
    await traffic.untilAllHaveWorked();
    await eventually(() => expect(traffic.successes.get(succeeded[0])).toBeGreaterThanOrEqual(5), 120_000);
    await traffic.stop();
    await traffic.readAll();

    expect(traffic.failures).toEqual([]);
    expect(succeeded.filter((name) => !traffic.successes.has(name))).toEqual([]);
    traffic.history.check();
    for (const node of (await store.status()).nodes)
      expect(node).toMatchObject({ ready: true, format: CURRENT.format, damaged: 0 });
    expect(await store.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
    const total = [...traffic.successes.values()].reduce((sum, count) => sum + count);
    await annotate(`${total} calls succeeded, ${traffic.successes.get(succeeded[0])} of them renames`);
  },
);
