// Bundles the workspace packages into the one published package. It does nothing if the sources are
// unchanged, because npm runs it before every `npx rdcds` in a checkout.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';

const LIBRARIES = ['client', 'coding', 'server'];
const TYPES_CONFIG = 'scripts/tsconfig.types.json';

const entryOf = (name) => `packages/${name}/src/index.ts`;

async function bundleCode() {
  const { build } = await import('esbuild');
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  const { metafile } = await build({
    entryPoints: Object.fromEntries(['cli', ...LIBRARIES].map((name) => [name, entryOf(name)])),
    outdir: 'dist',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: Object.keys(manifest.dependencies),
    metafile: true,
  });
  removeOutput('.js', (path) => path in metafile.outputs);
}

async function bundleTypes() {
  const { rollup } = await import('rollup');
  const { dts } = await import('rollup-plugin-dts');
  const bundle = await rollup({
    input: Object.fromEntries(LIBRARIES.map((name) => [name, entryOf(name)])),
    external: (id) => !(id.startsWith('.') || id.startsWith('@rdcds/') || isAbsolute(id)),
    treeshake: { moduleSideEffects: false },
    plugins: [dts({ tsconfig: TYPES_CONFIG })],
  });
  removeOutput('.d.ts');
  await bundle.write({ dir: 'dist', chunkFileNames: 'shared-[hash].d.ts' });
}

function removeOutput(ending, isKept = () => false) {
  const paths = readdirSync('dist').map((name) => `dist/${name}`);
  for (const path of paths) if (path.endsWith(ending) && !isKept(path)) rmSync(path);
}

function hashSources() {
  const sources = readdirSync('packages')
    .map((name) => join('packages', name, 'src'))
    .filter(existsSync)
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
    .filter((file) => file.endsWith('.ts'));
  const hash = createHash('sha256');
  for (const file of [...sources.sort(), 'package.json', 'scripts/build.js', TYPES_CONFIG]) {
    hash.update(file).update(readFileSync(file));
  }
  return hash.digest('hex');
}

async function unlessFresh(stamp, step) {
  const hash = hashSources();
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === hash) return;
  rmSync(stamp, { force: true });
  await step();
  writeFileSync(stamp, hash);
}

await unlessFresh('dist/.code.stamp', bundleCode);
if (!process.argv.includes('--no-types')) await unlessFresh('dist/.types.stamp', bundleTypes);
