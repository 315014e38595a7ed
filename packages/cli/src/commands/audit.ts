import type { TrailEntry } from '@rdcds/client';
import type { Command } from 'commander';
import { note, printJson, showKey, writeStandardOutput } from '../terminal/output.js';
import { parseWhen } from '../terminal/times.js';
import { type ClientFlags, defineClient, withStore } from './client.js';

const [NAME_WIDTH, ACTION_WIDTH] = [16, 13];

interface AuditFlags extends ClientFlags {
  since?: Date;
  by?: string;
}

export function addAuditCommand(program: Command): void {
  defineClient(program, 'audit', 'show who changed or read which key, and when', [
    'rdcds audit backups/ --since 2d',
    'rdcds audit --by sensors --json',
  ])
    .argument('[prefix]', 'only keys that start with this')
    .option('--since <when>', 'only from this time on, such as 2026-03-01T14:30Z or 2h', parseWhen)
    .option('--by <name>', 'only what this credential did')
    .action(audit);
}

async function audit(prefix: string | undefined, flags: AuditFlags): Promise<void> {
  await withStore(flags, async (store) => {
    // JSON is printed only after the last page, so that a failure prints nothing but the error.
    const all: TrailEntry[] = [];
    let isEmpty = true;
    for await (const entry of store.audit({ prefix, since: flags.since, by: flags.by })) {
      isEmpty = false;
      if (flags.json) all.push(entry);
      else await writeStandardOutput(`${lineOf(entry)}\n`);
    }
    if (flags.json) printJson(all);
    else if (isEmpty) note('No entry matches. Names and prefixes must match exactly.');
  });
}

/** The key comes last, so that no key can pass for another column. */
function lineOf({
  time,
  by,
  action,
  key,
  versionId,
  forGood,
  credential,
  backup,
  copiedFrom,
}: TrailEntry): string {
  const notes = [
    versionId && `version ${versionId}`,
    forGood && 'for good',
    copiedFrom && `in cluster ${showKey(copiedFrom)}`,
  ].filter(Boolean);
  const deed = notes.length > 0 ? `${action} (${notes.join(', ')})` : action;
  return [
    time,
    showKey(by).padEnd(NAME_WIDTH),
    deed.padEnd(ACTION_WIDTH),
    showKey(credential ?? backup ?? key),
  ]
    .join('  ')
    .trimEnd();
}
