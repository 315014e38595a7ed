// Compares all that users can depend on with the last release's surface, which is recorded in api/. Additions
// pass. A removal or a change fails, unless api/breaks.json lists it and the changelog names it.
// At a release, --release records the new surface and empties that list.
import { readFileSync, writeFileSync } from 'node:fs';
import { describeCommands } from './commands.js';
import { type Break, findProblems } from './comparison.js';
import { describeEntry } from './entries.js';
import { describeMonitoring } from './monitoring.js';
import { describeConfigs, describeRoutes } from './schemas.js';

const BREAKS = 'api/breaks.json';

const read = (path: string): string => readFileSync(path, 'utf8');
const text = (lines: string[]): string => `${lines.join('\n')}\n`;
const reports: Record<string, string> = {
  ...Object.fromEntries(['client', 'coding', 'server'].map((name) => [`types-${name}`, describeEntry(name)])),
  commands: text(describeCommands()),
  configs: text(describeConfigs()),
  routes: text(describeRoutes()),
  monitoring: text(await describeMonitoring()),
};

if (process.argv.includes('--release')) {
  for (const [name, report] of Object.entries(reports)) writeFileSync(`api/${name}.txt`, report);
  writeFileSync(BREAKS, '[]\n');
} else {
  const released = Object.fromEntries(Object.keys(reports).map((name) => [name, read(`api/${name}.txt`)]));
  const breaks: Break[] = JSON.parse(read(BREAKS));
  const problems = findProblems(released, reports, breaks, read('CHANGELOG.md'));
  if (problems.length > 0) {
    console.error(problems.join('\n'));
    console.error(
      `\nUndo each break, or describe it in CHANGELOG.md and add to ${BREAKS}:\n` +
        '  { "changelog": "words from that description", "lines": ["the start of each line above"] }',
    );
    process.exitCode = 1;
  }
}
