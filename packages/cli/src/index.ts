#!/usr/bin/env node
import { withoutOptimiser } from './loading.js';

const [{ run }, { runToEnd }] = await withoutOptimiser(() =>
  Promise.all([import('./program.js'), import('./terminal/ending.js')]),
);

const args = process.argv.slice(2);
const flags = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;

await runToEnd(() => run(args), flags.includes('--json'));
