// `npm test [-- SUITE... FILE... FLAG...]`. With no suite or file it runs the quick suite. All but the names of
// suites is passed to Vitest.
import { spawnSync } from 'node:child_process';
import { SUITES } from '../vitest.config.js';

const names = ['quick', ...Object.keys(SUITES)];
const args = process.argv.slice(2);
const suites = args.filter((arg) => names.includes(arg));
const rest = args.filter((arg) => !names.includes(arg));
const hasFiles = rest.some((arg) => /^[^-].*(\/|\.test)/.test(arg));
if (suites.length === 0 && !hasFiles) {
  if (rest[0] && !rest[0].startsWith('-')) {
    console.error(
      `There is no suite ${JSON.stringify(rest[0])}. Give a path, or any of: ${names.join(', ')}.`,
    );
    process.exit(2);
  }
  suites.push('quick');
}

const vitest = [
  'node_modules/vitest/vitest.mjs',
  'run',
  ...suites.map((name) => `--project=${name}`),
  ...rest,
];
process.exitCode = spawnSync(process.execPath, vitest, { stdio: 'inherit' }).status ?? 1;
