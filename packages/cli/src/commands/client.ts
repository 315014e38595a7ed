import type { Change, ChangeOptions, Cost, Store } from '@rdcds/client';
import type { ClientConfig } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { checkVerifyFlag } from '../cluster/blueprint.js';
import { DEFAULT_DIRECTORY } from '../cluster/directory.js';
import { loadClient } from '../loading.js';
import { parseCount, parsePath } from '../terminal/arguments.js';
import { catchInterruption } from '../terminal/interruption.js';
import { note, printJson, shellWord, showBytes, showKey, showNodes } from '../terminal/output.js';
import { type CommonFlags, define } from './definition.js';
import { uncheckedReadWarner, wrongAnswerWarner } from './verifying.js';

export interface ClientFlags extends CommonFlags {
  config?: string;
  /** `compact` and `verify` override the config's fields of the same names. */
  compact?: boolean;
  verify?: number;
}

export interface ChangeFlags extends ClientFlags {
  secrecy?: number;
  ifVersion?: number;
  id?: string;
}

/** Adds a command that talks to a cluster. */
export function defineClient(program: Command, name: string, summary: string, examples: string[]): Command {
  return define(program, name, summary, examples).option(
    '--config <file>',
    'the client config (default: $RDCDS_CONFIG, then .rdcds/client.json)',
    parsePath,
  );
}

/** Adds a command that changes one key. */
export function defineChange(program: Command, name: string, summary: string, examples: string[]): Command {
  return addChangeOptions(defineClient(program, name, summary, examples).argument('<key>'));
}

export function secrecyOption(): Option {
  return new Option(
    '--secrecy <x>',
    'hide it from any x nodes, or refuse (default: the most possible)',
  ).argParser(parseCount);
}

export function addChangeOptions(command: Command): Command {
  return command
    .addOption(secrecyOption())
    .option('--if-version <v>', 'only if the key is at this version; 0 means absent', parseCount)
    .option('--id <id>', 'a change that is repeated with the same id takes effect once');
}

export function addClassOptions(command: Command): Command {
  return command
    .option('--compact', 'hide the bytes under AES-256 in place of noise, in far less space')
    .option('--no-compact', 'hide them under noise, even if the config says compact');
}

/** The config at `path`, as the flags amend it. */
export async function configOf(path: string | undefined, flags: ClientFlags): Promise<ClientConfig> {
  const { loadConfig } = await import('@rdcds/client/connect');
  const config = await loadConfig(path);
  const { compact = config.compact, verify = config.verify } = flags;
  checkVerifyFlag(config.shape, verify ?? 0);
  return { ...config, compact, verify };
}

export async function withStore<T>(
  flags: ClientFlags,
  work: (store: Store, config: ClientConfig) => Promise<T>,
): Promise<T> {
  const { connect } = await loadClient();
  const config = await configOf(flags.config, flags);
  const store = await connect(config, { onWrong: wrongAnswerWarner(), onUnchecked: uncheckedReadWarner() });
  try {
    return await work(store, config);
  } finally {
    await store.close();
  }
}

export function changeOptions({ secrecy, ifVersion, id }: ChangeFlags): ChangeOptions {
  return { secrecy, ifVersion, id, signal: catchInterruption() };
}

export function reportChange(change: Change, { json }: CommonFlags, traffic = 'Sent'): void {
  const { key, version, size, secrecy, repeated, cost } = change;
  const result = `version ${version}, ${showBytes(size)}, secrecy ${secrecy}`;
  if (json) printJson(change);
  else if (repeated)
    note(`${showKey(key)}: already done under this --id, as ${result}. Nothing changed now.`);
  else note(`${showKey(key)}: ${result}. ${traffic} ${describeCost(cost)}.`);
}

/** A verified read must fetch more than the paper's minimum, so its optimum is given for its verify level. */
export function describeCost({ bytes, optimalBytes, dropouts, slow }: Cost, verify = 0): string {
  const reason = slow.length > 0 ? ` (${showNodes(slow)}: too slow)` : '';
  const without = dropouts.length > 0 ? ` without ${showNodes(dropouts)}${reason}` : '';
  const [verified, level] = verify > 0 ? [`, verified at level ${verify}`, ' at that level'] : ['', ''];
  return `${showBytes(bytes)}${without}${verified} (optimum ${showBytes(optimalBytes)}${level})`;
}

/** A command to suggest, aimed at the same cluster as this one. */
export function commandLine(words: string, { config, dir }: ClientFlags & { dir?: string }): string {
  // Under npx or an npm script the command is seldom on the user's own PATH.
  const launcher = process.env.npm_command ? 'npx ' : '';
  const directory = dir && dir !== DEFAULT_DIRECTORY ? ` --dir ${shellWord(dir)}` : '';
  return `${launcher}rdcds ${words}${config ? ` --config ${shellWord(config)}` : ''}${directory}`;
}
