import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pLimit from 'p-limit';

const COMMAND_ROW = /^ {2}(?!help )([a-z][\w-]*)(?: \[options]| {2})/gm;

/** A line for each command and each flag, as the built command's help has them, without the prose. */
export async function describeCommands(root: string): Promise<string[]> {
  const limit = pLimit(2);
  const describe = async (command: string[]): Promise<string[]> => {
    const { stdout: page } = await limit(() =>
      promisify(execFile)(process.execPath, [join(root, 'dist/cli.js'), ...command, '--help']),
    );
    const rows = /^Usage: .*\[command]/.test(page) ? page.matchAll(COMMAND_ROW) : [];
    const names = Array.from(rows, ([, name]) => name as string);
    const inner = await Promise.all(names.sort().map((name) => describe([...command, name])));
    return [...describePage(page), ...inner.flat()];
  };
  return describe([]);
}

function describePage(page: string): string[] {
  const [, command, parameters] = /^Usage: (.*) \[options](.*)/.exec(page) ?? [];
  if (!command) throw new Error(`This help has no usage line:\n${page}`);
  const unwrapped = page.replace(/\n {4,}/g, ' ');
  const flags = Array.from(unwrapped.matchAll(/^ {2}(-.*?) {2,}(.*)/gm), ([, flag, prose]) => {
    const choices = /choices: ("[^"]*"(, )?)+/.exec(prose as string)?.[0].replace(/, $/, '');
    return `${command} ${flag}${choices ? ` (${choices})` : ''}`;
  });
  return [`${command}${parameters}`, ...flags.sort()];
}
