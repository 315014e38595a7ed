// What all commands share: each has a summary, examples and --json.
import { type Command, Option } from 'commander';
import { DEFAULT_DIRECTORY } from '../cluster/directory.js';
import { parsePath } from '../terminal/arguments.js';

export interface CommonFlags {
  json?: boolean;
}

export interface DirectoryFlags extends CommonFlags {
  dir: string;
}

/** Adds a command with what all have: a summary, examples and --json. */
export function define(program: Command, name: string, summary: string, examples: string[]): Command {
  return program
    .command(name)
    .description(summary)
    .option('--json', 'print the result, or the error, as JSON')
    .addHelpText('after', `\nExample:\n${examples.map((example) => `  ${example}`).join('\n')}`)
    .hook('preAction', (command) => {
      for (const [flag, value] of Object.entries(program.optsWithGlobals())) {
        if (command.getOptionValue(flag) === undefined) command.setOptionValue(flag, value);
      }
    });
}

export function directoryOption(): Option {
  return new Option('--dir <dir>', 'the directory that init wrote')
    .argParser(parsePath)
    .default(DEFAULT_DIRECTORY);
}
