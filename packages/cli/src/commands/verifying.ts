// What the commands that verify share: the flag, and the warnings about wrong answers and unchecked reads.
import type { WrongAnswer } from '@rdcds/client';
import { Option } from 'commander';
import { parseCount } from '../terminal/arguments.js';
import { note, showKey } from '../terminal/output.js';

export function verifyOption(byDefault = "the config's, or as many as tags and spare nodes allow"): Option {
  return new Option(
    '--verify <t>',
    `withstand t nodes that answer wrongly, or fail (default: ${byDefault})`,
  ).argParser(parseCount);
}

/** Returns a callback that warns once for each node that answers wrongly. */
export function wrongAnswerWarner(): (caught: WrongAnswer) => void {
  const named = new Set<string>();
  return ({ node, url, key }) => {
    if (named.has(url)) return;
    named.add(url);
    note(
      `Warning: node ${node} answered wrongly about ${key ? showKey(key) : 'the sealing key'}. No wrong answer was used.`,
      `Check ${url} for faults or tampering. The keeper mends the share, or else \`rdcds scrub\` and \`rdcds repair\` do.`,
    );
  };
}

/** Returns a callback that warns of the first read that could not be verified, and of no later one. */
export function uncheckedReadWarner(): () => void {
  let isSaid = false;
  return () => {
    if (!isSaid) note('Not verified: so many nodes are out that none is spare to check the others.');
    isSaid = true;
  };
}
