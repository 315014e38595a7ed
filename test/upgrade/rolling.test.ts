import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { expect, onTestFinished, test } from 'vitest';
import { KINDS } from '../chaos/calls.js';
import { expectObject } from '../harness/objects.js';
import { MixedCluster } from './mixed-cluster.js';
import { CURRENT, PREVIOUS } from './releases.js';
import { Traffic } from './traffic.js';

const SDK_CALLS = [...KINDS, 'stat', 'list', 'getStream', 'createVector', 'closeVector', 'refresh', 'rename'];

test('a cluster of the previous release is upgraded node by node under load, with no failed call and a linearizable history', async ({
  annotate,
}) => {
  const mixed = await MixedCluster.start(PREVIOUS, { epochMs: DEFAULT_EPOCH_MS });
  const releases = [PREVIOUS, CURRENT];
  const store = await mixed.connect(CURRENT);
  const traffic = new Traffic(mixed, releases);
  onTestFinished(() => traffic.stop());
  await traffic.start();
  await traffic.untilAllHaveWorked();

  // The way back: a node that has served on this tree runs the old release again.
  await mixed.replace(CURRENT, 1);
  await traffic.untilAllHaveWorked();
  await mixed.replace(PREVIOUS, 1);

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
      format: PREVIOUS.format,
    });
    await traffic.call(releases[waiting.size % 2], { kind: 'refresh', key: 'notes' });
  }

  await traffic.untilAllHaveWorked();
  await traffic.retire(PREVIOUS);
  const keepVersions = () => store.setBucketSettings('kept', { versioning: 'on' });
  await store.put('kept/a', 'before');
  await expect(keepVersions()).rejects.toThrow('rdcds upgrade');
  await mixed.ok(CURRENT, 'upgrade');
  await keepVersions();
  await store.put('kept/a', 'after');
  await expectObject(store, 'kept/a', 'before', { versionId: 'null' });
  const succeeded = releases.flatMap(({ version }) => SDK_CALLS.map((kind) => `${version} sdk ${kind}`));
  await traffic.untilAllHaveWorked();
  await traffic.stop();
  await traffic.readAll();

  expect(traffic.failures).toEqual([]);
  expect(succeeded.filter((name) => !traffic.successes.has(name))).toEqual([]);
  traffic.history.check();
  for (const node of (await store.status()).nodes)
    expect(node).toMatchObject({ ready: true, format: CURRENT.format, damaged: 0 });
  expect(await store.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
  const total = [...traffic.successes.values()].reduce((sum, count) => sum + count);
  await annotate(`${total} calls succeeded`);
});
