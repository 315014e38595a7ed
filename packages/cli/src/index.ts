#!/usr/bin/env node
import { run } from './program.js';
import { reportFailure } from './terminal/failure.js';
import { flushOutput } from './terminal/output.js';

const args = process.argv.slice(2);
const flags = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
const json = flags.includes('--json');

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has all that it wants.
  process.exit(error.code === 'EPIPE' ? process.exitCode : reportFailure(error, false));
});
// Messages that nobody hears must not stop the work.
process.stderr.on('error', () => {});
process.on('uncaughtException', (error) => process.exit(reportFailure(error, json)));

try {
  await run(args);
} catch (error) {
  process.exitCode = reportFailure(error, json);
}
await flushOutput();
// Standard input may still be open.
process.exit();
