import { mkdir, rm } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import manifest from '../../package.json' with { type: 'json' };

/** Imports the simulator as one bundle. Through a loader, every call between modules costs more. */
export async function loadSimulator() {
  const folder = new URL('../../node_modules/.cache/', import.meta.url);
  const bundle = new URL(`simulator-${process.pid}.mjs`, folder);
  await mkdir(folder, { recursive: true });
  await build({
    entryPoints: [fileURLToPath(new URL('index.ts', import.meta.url))],
    outfile: fileURLToPath(bundle),
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: Object.keys(manifest.dependencies),
  });
  try {
    return await import(bundle.href);
  } finally {
    await rm(bundle);
  }
}
