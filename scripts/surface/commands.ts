import type { Command } from 'commander';
import { createProgram } from '../../packages/cli/src/program.js';

/** A line for each command with its arguments, and one for each of its flags. */
export function describeCommands(command: Command = createProgram(), name = 'rdcds'): string[] {
  const help = command.createHelp();
  const flags = help.visibleOptions(command).map(({ flags, argChoices }) => {
    const choices = argChoices?.map((choice) => JSON.stringify(choice)).join(', ');
    return `${name} ${flags}${choices ? ` (choices: ${choices})` : ''}`;
  });
  return [
    name + command.usage().replace('[options]', ''),
    ...flags.sort(),
    ...help
      .visibleCommands(command)
      .filter((inner) => inner.name() !== 'help')
      .flatMap((inner) => describeCommands(inner, `${name} ${inner.name()}`)),
  ];
}
