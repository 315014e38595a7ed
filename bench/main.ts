// `npm run bench [-- NAME ARGUMENT...]`. Without one of these names, the arguments are sections of `alone.ts`.
import { spawnSync } from 'node:child_process';

const BENCHMARKS = new Map([
  ['sites', ['tsx', 'bench/sites/network/with-sites.ts', 'tsx', 'bench/sites/main.ts']],
  ['peers', ['bench/peers/with-ceph', 'tsx', 'bench/peers/compare.ts']],
  ['minio', ['tsx', 'bench/peers/gateway.ts']],
  ['s3', ['tsx', 'bench/s3/gateway.ts']],
  ['python', ['tsx', 'bench/python/main.ts']],
  ['folders', ['tsx', 'bench/folders/main.ts']],
  ['groups', ['tsx', 'bench/groups/main.ts']],
  ['scale', ['tsx', 'bench/longevity/scale.ts']],
  ['soak', ['tsx', 'bench/longevity/soak.ts']],
  ['dead-node', ['tsx', 'bench/longevity/dead-node.ts']],
]);

const args = process.argv.slice(2);
const named = BENCHMARKS.get(args[0] ?? '');
const [program = '', ...rest] = named ? [...named, ...args.slice(1)] : ['tsx', 'bench/alone.ts', ...args];
const { status } = spawnSync(program, rest, { stdio: 'inherit' });
if (!named && status === 2) console.error(`Or name one benchmark: ${[...BENCHMARKS.keys()].join(', ')}.`);
process.exitCode = status ?? 1;
