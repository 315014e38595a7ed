// A store of two groups, while its keys move. Name sections to run only those.
import { runSections } from '../measure/sections.js';
import { benchBalance } from './balance.js';
import { benchDrain } from './drain.js';

await runSections(
  new Map([
    ['balance', benchBalance],
    ['drain', benchDrain],
  ]),
);
