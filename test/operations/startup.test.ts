// Every module that a node loads slows its start, so unused ones must not be loaded.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';

test('a node loads no HTTP client and no compiler of JSON Schema', async () => {
  const cluster = await TestCluster.create({ flags: SMALL_SHAPE });
  onTestFinished(() => cluster.stop());
  const [preload, list] = ['preload.cjs', 'loaded'].map((name) => join(cluster.root, name));
  writeFileSync(
    preload,
    `process.on('exit', () => require('fs').writeFileSync(${JSON.stringify(list)}, Object.keys(require.cache).join()));`,
  );
  await cluster.startNode(1, { nodeFlags: ['--require', preload] });
  const ended = cluster.exit(1);
  cluster.signal(1, 'SIGTERM');
  await ended;
  const loaded = readFileSync(list, 'utf8');
  expect(loaded).toMatch(/node_modules.fastify/);
  expect(loaded.match(/node_modules.(undici|ajv|@fastify.[\w-]+-compiler)/g)).toBeNull();
});

test("of zod's languages only English is bundled, which takes `import * as z` everywhere", () => {
  const bundle = readdirSync('dist').map((name) => readFileSync(join('dist', name), 'utf8'));
  expect(new Set(bundle.join().match(/(?<=zod\/v4\/locales\/)[\w-]+/g))).toEqual(new Set(['en']));
});
