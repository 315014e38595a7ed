// What may come next on a command line, read from the commands' own definitions.
import { homedir } from 'node:os';
import { escapeControls } from '@rdcds/protocol';
import type { Argument, Command, Option } from 'commander';

/** An argument or a flag's value with one of these names is completed as a key, or as a file. */
const KEY_NAMES = ['key', 'prefix', 'from', 'to'];
const FILE_NAMES = ['file', 'config', 'path'];

export interface Candidate {
  word: string;
  description?: string;
}

/** The shell finds files and folders by itself. */
export type Candidates = Candidate[] | 'files' | 'folders';
export type ListKeys = (start: string, config: string | undefined) => Promise<string[]>;

/** `words` follow the program's name, and the last is the one being typed. */
export async function candidatesFor(
  program: Command,
  words: readonly string[],
  listKeys: ListKeys,
): Promise<Candidates> {
  const typed = words.at(-1) ?? '';
  const { command, position, awaited, areFlagsOver, config } = follow(program, words.slice(0, -1));
  const help = command.createHelp();
  const matching = (all: Candidate[]): Candidate[] =>
    all.filter(({ word }) => word.startsWith(typed) && escapeControls(word) === word);
  const valuesOf = async (taker: Option | Argument, lead = ''): Promise<Candidates> => {
    const name = 'flags' in taker ? (/[<[](\w+)/.exec(taker.flags)?.[1] ?? '') : taker.name();
    if (name === 'dir') return 'folders';
    if (FILE_NAMES.includes(name)) return 'files';
    const values = KEY_NAMES.includes(name)
      ? await listKeys(typed.slice(lead.length), config)
      : taker.argChoices;
    return matching((values ?? []).map((value) => ({ word: lead + value })));
  };

  if (awaited) return valuesOf(awaited);
  if (typed.startsWith('-') && !areFlagsOver) {
    const [flag, value] = splitFlag(typed);
    const option = optionOf(command, flag);
    if (value !== undefined) return option ? valuesOf(option, `${flag}=`) : [];
    return matching(
      help.visibleOptions(command).map(({ long = '', description }) => ({ word: long, description })),
    );
  }
  const parent = command.commands.length > 0 ? help.visibleCommands(command) : [];
  if (parent.length > 0)
    return matching(parent.map((one) => ({ word: one.name(), description: one.description() })));
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[position] ?? (last?.variadic ? last : undefined);
  return argument ? valuesOf(argument) : [];
}

interface Place {
  command: Command;
  /** How many of its arguments have been given. */
  position: number;
  /** A flag that still lacks its value. */
  awaited?: Option | undefined;
  areFlagsOver?: boolean;
  config?: string;
}

function follow(program: Command, words: readonly string[]): Place {
  const place: Place = { command: program, position: 0 };
  const take = (option: Option | undefined, value: string | undefined): void => {
    place.awaited = value === undefined && option?.required ? option : undefined;
    if (value !== undefined && option?.long === '--config') place.config = value.replace(/^~(?=\/)/, homedir);
  };
  for (const word of words) {
    const inner = place.command.commands.find((command) => command.name() === word);
    if (place.awaited) take(place.awaited, word);
    else if (word === '--' && !place.areFlagsOver) place.areFlagsOver = true;
    else if (/^-./.test(word) && !place.areFlagsOver) {
      const [flag, value] = splitFlag(word);
      take(optionOf(place.command, flag), value);
    } else if (inner) Object.assign(place, { command: inner, position: 0 });
    else place.position++;
  }
  return place;
}

function splitFlag(word: string): [flag: string, value?: string] {
  const at = word.indexOf('=');
  return at < 0 ? [word] : [word.slice(0, at), word.slice(at + 1)];
}

function optionOf({ options }: Command, flag: string): Option | undefined {
  return options.find(({ long, short }) => long === flag || short === flag);
}
