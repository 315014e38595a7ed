// Installs the dependencies and builds the code, unless that is done already, so that each npm script works in a
// fresh clone.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const { packages } = readJson('package-lock.json');

function isInstalled(name) {
  const folder = `node_modules/${name}`;
  const manifest = `${folder}/package.json`;
  return existsSync(manifest) && readJson(manifest).version === packages[folder].version;
}

const { dependencies, devDependencies } = packages[''];
const workspaceLinks = Object.keys(packages).filter((folder) => packages[folder].link);
const isComplete =
  Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled) && workspaceLinks.every(existsSync);
if (!isComplete) {
  console.error('Installing dependencies...');
  // On Windows npm is a batch file, which only a shell can run.
  const { status } = spawnSync('npm ci --include=dev --no-audit --no-fund', {
    shell: true,
    stdio: ['ignore', process.stderr, process.stderr],
  });
  if (status !== 0) process.exit(status ?? 1);
}
const { status } = spawnSync(process.execPath, ['scripts/build.js', '--no-types'], { stdio: 'inherit' });
process.exitCode = status ?? 1;
