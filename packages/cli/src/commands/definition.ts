// What all commands share: each has a summary, examples and --json.
import { type Command, Help, Option } from 'commander';
import { DEFAULT_DIRECTORY } from '../cluster/directory.js';
import { parsePath } from '../terminal/arguments.js';
import { COMMAND_NOTES } from './help-text.js';

const HELP_WIDTH = 80;

export interface CommonFlags {
  json?: boolean;
}

export interface DirectoryFlags extends CommonFlags {
  dir: string;
}

export function define(program: Command, name: string, summary: string, examples: string[]): Command {
  // The notes are for top-level commands, so `group add` must not get that of `add`.
  const notes = program.parent ? undefined : COMMAND_NOTES[name];
  return program
    .command(name)
    .description(summary)
    .option('--json', 'print the result, or the error, as JSON')
    .addHelpText('after', () => (notes ? paragraph(notes) : ''))
    .addHelpText('after', `\nExample:\n${examples.map((example) => `  ${example}`).join('\n')}`)
    .hook('preAction', (command) => {
      for (const [flag, value] of Object.entries(program.optsWithGlobals())) {
        if (command.getOptionValue(flag) === undefined) command.setOptionValue(flag, value);
      }
    });
}

export function paragraph(text: string): string {
  return `\n${new Help().boxWrap(text, HELP_WIDTH)}`;
}

export function directoryOption(): Option {
  return new Option('--dir <dir>', 'the directory that init wrote')
    .argParser(parsePath)
    .default(DEFAULT_DIRECTORY);
}

export function offlineOption(): Option {
  return new Option('--offline', 'use only the directory, and do not call the nodes');
}
