// push and pull, as a user runs them. Name sections to run only those.
import { runSections } from '../measure/sections.js';
import { benchKilled } from './killed.js';
import { benchManyFiles } from './many-files.js';

await runSections(
  new Map([
    ['many-files', benchManyFiles],
    ['killed', benchKilled],
  ]),
);
