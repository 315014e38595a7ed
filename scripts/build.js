// Bundles the workspace packages into the one published package.
import { rm } from 'node:fs/promises';
import { build } from 'esbuild';
import manifest from '../package.json' with { type: 'json' };

const entries = ['cli', 'client', 'coding', 'server'];

await rm('dist', { recursive: true, force: true });
await build({
  entryPoints: Object.fromEntries(entries.map((name) => [name, `packages/${name}/src/index.ts`])),
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: Object.keys(manifest.dependencies),
});
