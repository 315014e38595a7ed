// Bundles the workspace packages into the one published package. It does nothing if the sources are
// unchanged, because npm runs it before every `npx rdcds` in a checkout.
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';

const LIBRARIES = ['client', 'coding', 'server'];
const TYPES_CONFIG = 'scripts/tsconfig.types.json';

const entryOf = (name) => `packages/${name}/src/index.ts`;

const licenceOf = (name) => ({
  js: `/*! Built with ${name}, whose licence is:\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}*/`,
});

async function bundleCode() {
  const { build } = await import('esbuild');
  const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  // Loading zod's hundred modules one by one would take a fifth of every start, so it is bundled.
  // It stays a dependency because our published types import it.
  const external = Object.keys(dependencies).filter((name) => name !== 'zod');
  const { metafile } = await build({
    entryPoints: Object.fromEntries(['cli', ...LIBRARIES].map((name) => [name, entryOf(name)])),
    outdir: 'dist',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external,
    banner: licenceOf('zod'),
    metafile: true,
  });
  const outputs = { ...metafile.outputs, ...(await bundlePage(build, Object.keys(dependencies))) };
  removeOutput('.js', (path) => path in outputs);
}

/** The console's page, as one script and one style sheet. */
async function bundlePage(build, external) {
  const { metafile } = await build({
    entryPoints: { 'console-page': 'packages/console/src/page/main.tsx' },
    outdir: 'dist',
    bundle: true,
    minify: true,
    format: 'esm',
    target: ['chrome123', 'firefox120', 'safari17.5'],
    external: ['node:*', ...external],
    plugins: [onlyWhatIsUsed],
    banner: licenceOf('preact'),
    metafile: true,
  });
  const [foreign] = metafile.outputs['dist/console-page.js'].imports;
  if (foreign) throw new Error(`The console's page needs ${foreign.path}, which no browser has.`);
  return metafile.outputs;
}

/**
 * Drops unused modules of our packages. The page imports a few pure functions from packages that otherwise need
 * Node.
 */
const onlyWhatIsUsed = {
  name: 'only-what-is-used',
  setup(build) {
    build.onResolve({ filter: /^\..*\.js$/ }, ({ path, resolveDir }) =>
      /packages.(coding|protocol).src/.test(resolveDir)
        ? { path: join(resolveDir, path.replace(/js$/, 'ts')), sideEffects: false }
        : undefined,
    );
  },
};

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
    .filter((file) => /\.(tsx?|css|json)$/.test(file));
  const hash = createHash('sha256');
  for (const file of [
    ...sources.sort(),
    'package.json',
    'package-lock.json',
    'scripts/build.js',
    TYPES_CONFIG,
  ]) {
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
