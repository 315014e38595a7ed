// What the commands that verify share: the flag, and telling the user of a node that was caught.
import type { Cost } from '@rdcds/client';
import { Option } from 'commander';
import { parseCount } from '../terminal/arguments.js';
import { note, showKey, showNodes } from '../terminal/output.js';

/** Takes a read whose cost may still grow. */
export type Watch = (read: { readonly cost: Cost }) => void;

export function verifyOption(): Option {
  return new Option(
    '--verify <t>',
    "never be misled by up to t nodes that answer wrongly (default: the config's, or 0)",
  ).argParser(parseCount);
}

export function noteCaught(key: string, { wrong }: Cost): void {
  if (wrong.length === 0) return;
  note(
    `Warning: ${showNodes(wrong)} answered wrongly about ${showKey(key)}. No wrong answer was used.`,
    `Check ${wrong.length === 1 ? 'that machine' : 'those machines'} for faults or tampering. ` +
      'Then, as an admin, run `rdcds scrub` and `rdcds repair`.',
  );
}

/** Names the nodes that the watched read caught, however `work` ends. */
export async function namingCaught<T>(key: string, work: (watch: Watch) => Promise<T>): Promise<T> {
  let watched: Parameters<Watch>[0] | undefined;
  const name = (): void => watched && noteCaught(key, watched.cost);
  // If standard output fails or its reader leaves, the process exits in the midst of the work.
  process.once('exit', name);
  try {
    return await work((read) => {
      watched = read;
    });
  } finally {
    process.off('exit', name);
    name();
  }
}
