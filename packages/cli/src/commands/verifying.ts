// What the commands that verify share: the flag, and telling the user of a node that was caught.
import type { WrongAnswer } from '@rdcds/client';
import { Option } from 'commander';
import { parseCount } from '../terminal/arguments.js';
import { note, showKey } from '../terminal/output.js';

export function verifyOption(byDefault = "the config's, or 0"): Option {
  return new Option(
    '--verify <t>',
    `never be misled by up to t nodes that answer wrongly (default: ${byDefault})`,
  ).argParser(parseCount);
}

/** Warns of each node once, however often it is caught. */
export function warningOfLiars(): (caught: WrongAnswer) => void {
  const named = new Set<string>();
  return ({ node, url, key }) => {
    if (named.has(url)) return;
    named.add(url);
    note(
      `Warning: node ${node} answered wrongly about ${key ? showKey(key) : 'the sealing key'}. No wrong answer was used.`,
      `Check ${url} for faults or tampering. Then, as an admin, run \`rdcds scrub\` and \`rdcds repair --verify 1\`.`,
    );
  };
}
