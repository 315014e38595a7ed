// Loaded into a node with --import. On SIGUSR2 it writes the node's live memory beside its config.
import { renameSync, writeFileSync } from 'node:fs';
import { liveMemory } from '../measure/live-memory.js';

const path = `${process.argv[process.argv.indexOf('--config') + 1]}.memory`;

process.on('SIGUSR2', async () => {
  writeFileSync(`${path}.new`, JSON.stringify(await liveMemory()));
  renameSync(`${path}.new`, path);
});
