import { closeSync, existsSync, openSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { MIB } from '@rdcds/protocol';
import type { JournalFile } from './disk.js';
import { corruptDatabase } from './failures.js';
import { DURABLE_WRITES, writeDurably } from './file-io.js';

const JOURNAL_BYTES = 4 * MIB;

/** Written out in full, so that later writes change no metadata and need no free space. */
export function createJournalFile(path: string): void {
  writeFileSync(`${path}.new`, Buffer.alloc(JOURNAL_BYTES), { mode: 0o600, flush: true });
  renameSync(`${path}.new`, path);
}

export function openJournalFile(path: string): JournalFile & { close(): Promise<void> } {
  if (!existsSync(path) || statSync(path).size !== JOURNAL_BYTES) {
    throw corruptDatabase('its journal is missing or cut short');
  }
  const descriptor = openSync(path, DURABLE_WRITES);
  let writing = Promise.resolve();
  return {
    read: () => readFileSync(path),
    write(position, bytes) {
      writing = writeDurably(descriptor, bytes, position);
      return writing;
    },
    close: () => writing.catch(() => undefined).then(() => closeSync(descriptor)),
  };
}
