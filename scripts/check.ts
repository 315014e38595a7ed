// `npm run check [-- CHECK... --write]`. With no name it runs every check. With --write it formats the code and
// generates the command's reference, where it would otherwise report that they are out of date.
import { spawnSync } from 'node:child_process';

const args = process.argv.slice(2);
const write = args.includes('--write') ? ' --write' : '';

const CHECKS = new Map([
  ['lint', `biome check --error-on-warnings${write}`],
  ['types', 'tsc && tsc --project packages/console/src/page'],
  ['reference', `tsx scripts/command-reference.ts${write}`],
  ['surface', 'node scripts/build.js && tsx scripts/surface/main.ts'],
]);

const named = args.filter((arg) => arg !== '--write');
const unknown = named.find((name) => !CHECKS.has(name));
if (unknown !== undefined) {
  console.error(
    `There is no check ${JSON.stringify(unknown)}. Choose from: ${[...CHECKS.keys()].join(', ')}.`,
  );
  process.exit(2);
}
for (const [name, command] of CHECKS) {
  if (named.length > 0 && !named.includes(name)) continue;
  const { status } = spawnSync(command, { shell: true, stdio: 'inherit' });
  console.log(`${name}: ${status === 0 ? 'passed' : 'FAILED'}`);
  if (status !== 0) process.exitCode = 1;
}
