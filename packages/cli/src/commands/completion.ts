import { setTimeout as sleep } from 'node:timers/promises';
import { Argument, type Command } from 'commander';
import { SCRIPTS, type Shell } from '../completion/scripts.js';
import { print, printJson } from '../terminal/output.js';
import { withStore } from './client.js';
import { type CommonFlags, define } from './definition.js';

/** The user's shell is frozen while keys are listed. */
const MAX_WAIT_MS = 3000;
const MAX_KEYS = 2000;

export function addCompletionCommands(program: Command): void {
  const shell = (): Argument => new Argument('<shell>').choices(Object.keys(SCRIPTS));

  define(program, 'completion', 'print the script with which a shell completes commands, flags and keys', [
    'source <(rdcds completion bash)    # in ~/.bashrc',
    'source <(rdcds completion zsh)     # in ~/.zshrc, after compinit',
    'rdcds completion fish > ~/.config/fish/completions/rdcds.fish',
  ])
    .addArgument(shell())
    .action((name: Shell, { json }: CommonFlags) =>
      json ? printJson({ script: SCRIPTS[name] }) : print(SCRIPTS[name]),
    );

  program
    .command('complete', { hidden: true })
    .addArgument(shell())
    .argument('<line>')
    .action((name: Shell, text: string) => complete(program, name, text));
}

async function complete(program: Command, shell: Shell, text: string): Promise<void> {
  const { splitLine, forBash } = await import('../completion/line.js');
  const { candidatesFor } = await import('../completion/candidates.js');
  const line = splitLine(text);
  const candidates = await candidatesFor(program, line.words.slice(1), listKeys);
  if (typeof candidates === 'string') return print(candidates);
  print(
    'words',
    ...candidates.map(({ word, description }) => {
      if (shell === 'bash') return forBash(word, line);
      return description ? `${word}\t${description}` : word;
    }),
  );
}

/** Lists no keys if the cluster is slow or too many match. From a partial list, the shell could complete wrongly. */
function listKeys(prefix: string, config: string | undefined): Promise<string[]> {
  return withStore({ config }, (store) => {
    const list = async (): Promise<string[]> => {
      const keys: string[] = [];
      for await (const entry of store.list({ prefix, delimiter: '/' })) {
        if (keys.push('key' in entry ? entry.key : entry.prefix) > MAX_KEYS) return [];
      }
      return keys;
    };
    return Promise.race([list(), sleep(MAX_WAIT_MS, [])]);
  }).catch(() => []);
}
