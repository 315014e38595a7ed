#!/usr/bin/env node
import { run } from './program.js';
import { runToEnd } from './terminal/ending.js';

const args = process.argv.slice(2);
const flags = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;

await runToEnd(() => run(args), flags.includes('--json'));
