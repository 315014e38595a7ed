// Compares all that users can depend on with the reports in api/, or with --update writes them anew.
// So nothing is removed or narrowed unless a commit shows it.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describeCommands } from './commands.js';
import { describeEntry } from './entries.js';
import { describeMonitoring } from './monitoring.js';
import { describeConfigs, describeRoutes } from './schemas.js';

const root = process.cwd();
const text = (lines: string[]): string => `${lines.join('\n')}\n`;
const reports: Record<string, string> = {
  ...Object.fromEntries(
    ['client', 'coding', 'server'].map((name) => [`types-${name}.txt`, describeEntry(root, name)]),
  ),
  'commands.txt': text(await describeCommands(root)),
  'configs.txt': text(await describeConfigs(root)),
  'routes.txt': text(await describeRoutes(root)),
  'monitoring.txt': text(await describeMonitoring(root)),
};

for (const [name, report] of Object.entries(reports)) {
  const path = `api/${name}`;
  if (process.argv.includes('--update')) writeFileSync(path, report);
  else if (!existsSync(path) || readFileSync(path, 'utf8') !== report) {
    spawnSync('diff', ['-u', path, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
    console.error(
      `${path} is out of date. Unless something was removed or narrowed, run: npm run surface:update`,
    );
    process.exitCode = 1;
  }
}
