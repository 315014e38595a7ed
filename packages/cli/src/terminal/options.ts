// Refuses options that would be ignored. By default, Commander silently keeps the last of two values for a flag.
import type { Command, Option } from 'commander';
import { wrongCall } from './failure.js';
import { note } from './output.js';

const collectors = new WeakSet<object>();

/** The parser for an option that may be repeated, and collects all its values. */
export function repeatable<T>(parse: (text: string) => T): (text: string, earlier?: T[]) => T[] {
  const collect = (text: string, earlier: T[] = []): T[] => [...earlier, parse(text)];
  collectors.add(collect);
  return collect;
}

/** Refuses two values for one flag, and opposite flags. Call it once all the commands are defined. */
export function refuseDroppedOptions(program: Command): void {
  // All commands share this map, since an option may stand both before and after the command's name.
  const typed = new Map<string, { option: Option; value: unknown }>();
  const watch = (command: Command): void => {
    for (const option of command.options) {
      if (option.variadic || (option.parseArg && collectors.has(option.parseArg))) continue;
      command.on(`option:${option.name()}`, (value: unknown) => {
        const earlier = typed.get(option.attributeName());
        if (earlier && earlier.option.negate !== option.negate)
          throw wrongCall(`${earlier.option.long} and ${option.long} contradict each other.`);
        if (earlier && earlier.value !== value)
          throw wrongCall(`${option.long} takes one value, and was given two.`);
        typed.set(option.attributeName(), { option, value });
      });
    }
    command.commands.forEach(watch);
  };
  watch(program);
  program.hook('preAction', (_, command) => {
    for (const { option } of typed.values()) {
      if (!command.options.some(({ long }) => long === option.long))
        throw wrongCall(`${command.name()} takes no ${option.long}.`);
    }
  });
}

/** For flags that would have no effect in this form of a command. */
export function refuseFlags<Flags>(
  flags: Flags,
  names: readonly (keyof Flags & string)[],
  why: string,
): void {
  const name = names.find((candidate) => flags[candidate] !== undefined);
  if (name) throw wrongCall(`${flagOf(name)} ${why}.`);
}

/** Turns `skipLast` into `--skip-last`. */
export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
}

/**
 * Every change takes --secrecy, and scripts may pass it to all alike. So where it has no effect, it gets only a
 * warning.
 */
export function warnOfIdleSecrecy({ secrecy }: { secrecy?: number }): void {
  if (secrecy !== undefined) note('Warning: --secrecy has no effect here, since no data is sent.');
}
