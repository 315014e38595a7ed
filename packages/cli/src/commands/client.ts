import type { Change, ChangeOptions, Cost, Store } from '@rdcds/client';
import type { Command } from 'commander';
import { DEFAULT_DIRECTORY } from '../cluster/directory.js';
import { parseCount, parsePath } from '../terminal/arguments.js';
import { note, printJson, shellWord, showBytes, showKey, showNodes } from '../terminal/output.js';
import { type CommonFlags, define } from './definition.js';

export interface ClientFlags extends CommonFlags {
  config?: string;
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
  return defineClient(program, name, summary, examples)
    .argument('<key>')
    .option('--secrecy <x>', 'hide it from any x nodes, or refuse (default: the most possible)', parseCount)
    .option('--if-version <v>', 'only if the key is at this version; 0 means absent', parseCount)
    .option('--id <id>', 'a change that is repeated with the same id takes effect once');
}

export async function withStore<T>({ config }: ClientFlags, work: (store: Store) => Promise<T>): Promise<T> {
  const { connect } = await import('@rdcds/client');
  const store = await connect(config);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

export function changeOptions({ secrecy, ifVersion, id }: ChangeFlags, signal: AbortSignal): ChangeOptions {
  return { secrecy, ifVersion, id, signal };
}

export function reportChange(change: Change, { json }: CommonFlags): void {
  if (json) {
    printJson(change);
    return;
  }
  const { key, version, size, secrecy, repeated, cost } = change;
  const result = `version ${version}, ${showBytes(size)}, secrecy ${secrecy}`;
  if (repeated) note(`${showKey(key)}: already done under this --id, as ${result}. Nothing changed now.`);
  else note(`${showKey(key)}: ${result}. Sent ${describeCost(cost)}.`);
}

export function describeCost({ bytes, optimalBytes, dropouts }: Cost): string {
  const without = dropouts.length > 0 ? ` without ${showNodes(dropouts)}` : '';
  return `${showBytes(bytes)}${without} (optimum ${showBytes(optimalBytes)})`;
}

/** A command to suggest, aimed at the same cluster as this one. */
export function commandLine(words: string, { config, dir }: ClientFlags & { dir?: string }): string {
  // Under npx or an npm script the command is seldom on the user's own PATH.
  const launcher = process.env.npm_command ? 'npx ' : '';
  const directory = dir && dir !== DEFAULT_DIRECTORY ? ` --dir ${shellWord(dir)}` : '';
  return `${launcher}rdcds ${words}${config ? ` --config ${shellWord(config)}` : ''}${directory}`;
}
