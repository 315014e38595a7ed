// Generates the command's reference page from its definitions. Without --write, it fails if the page is out of date.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Command, Option } from 'commander';
import { COMMAND_NOTES, CONVENTIONS } from '../packages/cli/src/commands/help-text.js';
import { createProgram } from '../packages/cli/src/program.js';

const PAGE = 'docs/reference/command.md';

/** The commands that do something, with `group add` and the like in place of `group`. */
function commandsOf(parent: Command): Command[] {
  return parent
    .createHelp()
    .visibleCommands(parent)
    .filter((command) => command.name() !== 'help')
    .flatMap((command) => (command.commands.length > 0 ? commandsOf(command) : command));
}

const commands = commandsOf(createProgram());
const isNested = (command: Command): boolean => Boolean(command.parent?.parent);
const nameOf = (command: Command): string =>
  `${isNested(command) ? `${command.parent?.name()} ` : ''}${command.name()}`;
const listOf = (some: Command[]): string => some.map((command) => `\`${nameOf(command)}\``).join(', ');
const sentence = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

function rowOf(command: Command, option: Option): string {
  const meaning = command.createHelp().optionDescription(option).replaceAll('"', '');
  return `| \`${option.flags}\` | ${option.mandatory ? 'required: ' : ''}${meaning} |`;
}

/** Each option's row, with the commands that have that very option. */
const takers = new Map<string, Command[]>();
for (const command of commands) {
  for (const row of command.options.map((option) => rowOf(command, option))) {
    takers.set(row, [...(takers.get(row) ?? []), command]);
  }
}

function tableOf(rows: string[], heading = 'Meaning'): string {
  return rows.length > 0 ? [`| Option | ${heading} |`, '| --- | --- |', ...rows].join('\n') : '';
}

function describeCommand(command: Command): string[] {
  const usage = `${nameOf(command)}${command.usage().replace('[options]', '')}`;
  const own = command.options
    .map((option) => rowOf(command, option))
    .filter((row) => takers.get(row)?.length === 1);
  const note = isNested(command) ? undefined : COMMAND_NOTES[command.name()];
  return [`### \`${usage}\``, `${sentence(command.description())}. ${note ?? ''}`.trim(), tableOf(own)];
}

function describeCommands(): string[] {
  const groupOf = (command: Command): string =>
    (isNested(command) ? command.parent : command)?.helpGroup() ?? '';
  return [...new Set(commands.map(groupOf))].flatMap((group) => [
    `## ${group.replace(/:$/, '')}`,
    ...commands.filter((command) => groupOf(command) === group).flatMap(describeCommand),
  ]);
}

function describeSharedOptions(): string[] {
  const rowsByTakers = new Map<string, string[]>();
  for (const [row, some] of [...takers].sort(([, a], [, b]) => b.length - a.length)) {
    if (some.length === 1) continue;
    const others = commands.filter((command) => !some.includes(command));
    const allBut = others.length > 0 ? `every command but ${listOf(others)}` : 'every command';
    const names = others.length < some.length ? allBut : listOf(some);
    rowsByTakers.set(names, [...(rowsByTakers.get(names) ?? []), row]);
  }
  return [...rowsByTakers].map(([names, rows]) => tableOf(rows, `For ${names}`));
}

const page = `${[
  '<!-- Generated from packages/cli/src/commands by `npm run check -- reference --write`. -->',
  '# The `rdcds` command',
  "In a checkout, type `npx rdcds`. Each command's `--help` has examples. Options that several commands take are under [Shared options](#shared-options).",
  ...CONVENTIONS,
  ...describeCommands(),
  '## Shared options',
  ...describeSharedOptions(),
]
  .filter(Boolean)
  .join('\n\n')}\n`;

if (process.argv.includes('--write')) {
  mkdirSync(dirname(PAGE), { recursive: true });
  writeFileSync(PAGE, page);
} else if (!existsSync(PAGE) || readFileSync(PAGE, 'utf8') !== page) {
  console.error(`${PAGE} is out of date. Run: npm run check -- reference --write`);
  process.exitCode = 1;
}
