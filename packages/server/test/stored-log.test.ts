import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StoredLog } from '../src/replication/stored-log.js';
import { PREFIX } from '../src/storage/table.js';
import { memoryDisk } from './memory-disk.js';

const step = fc.record({
  kind: fc.constantFrom('append', 'append', 'overwrite', 'compact', 'reset', 'flush', 'restart'),
  count: fc.constantFrom(1, 2, 5, 300, 1100),
  bytes: fc.constantFrom(0, 3, 400),
  /** The fraction of the log at which the step happens. */
  share: fc.constantFrom(0, 0.3, 0.9, 1),
});

test('the log has the entries of a plain list, across overwrites, compactions and restarts', async () => {
  const property = fc.asyncProperty(fc.array(step, { size: 'medium', maxLength: 14 }), async (steps) => {
    const open = memoryDisk();
    let store = open();
    let log = new StoredLog(store);
    let [base, entries] = [0, []];
    for (const [term, { kind, count, bytes, share }] of steps.entries()) {
      const kept = kind === 'append' ? entries.length : Math.floor(share * entries.length);
      if (kind === 'append' || kind === 'overwrite') {
        const added = Array.from({ length: count }, (_, at) => ({
          term,
          data: Buffer.alloc(bytes, at % 127),
        }));
        log.append(base + kept + 1, added);
        entries = [...entries.slice(0, kept), ...added];
      } else if (kind === 'compact' || kind === 'reset') {
        base += kept;
        log[kind]({ index: base, term });
        entries = kind === 'reset' ? [] : entries.slice(kept);
      } else await store.flush();
      if (kind === 'restart') {
        store = open();
        log = new StoredLog(store);
      }
      expect(log.lastIndex()).toBe(base + entries.length);
      const differs = ({ term, data }, at) => {
        const entry = log.entry(base + at + 1);
        return entry.term !== term || !data.equals(entry.data);
      };
      expect(entries.findIndex(differs)).toBe(-1);
    }
    log.compact({ index: log.lastIndex(), term: 0 });
    expect(store.keys(PREFIX.log, `${PREFIX.log}\xff`)).toEqual([]);
  });
  await fc.assert(property, { seed: 1, numRuns: 150 });
});
