import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pLimit from 'p-limit';

/** A line for each command and each flag, as the built command's help has them, without the prose. */
export async function describeCommands(root: string): Promise<string[]> {
  const help = async (...command: string[]): Promise<string> =>
    (await promisify(execFile)(process.execPath, [join(root, 'dist/cli.js'), ...command, '--help'])).stdout;
  const overview = await help();
  const names = Array.from(
    overview.matchAll(/^ {2}([a-z][\w-]*) \[options]/gm),
    ([, name]) => name as string,
  );
  const pages = await pLimit(2).map(names.sort(), (name) => help(name));
  return [overview, ...pages].flatMap(describePage);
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
