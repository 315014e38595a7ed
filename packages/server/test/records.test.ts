import { HIDDEN_FIELDS, type ObjectRecord, recordExtrasSchema } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { Records, withoutFields } from '../src/catalog/records.js';
import { CatalogTables } from '../src/catalog/tables.js';
import { memoryDisk } from './memory-disk.js';

const BARE: ObjectRecord = {
  key: 'k',
  size: 1,
  version: 9,
  created: 2,
  secrecy: 0,
  modified: 5,
  shares: [2],
};
const EXTRAS = {
  stamp: 3,
  shown: 4,
  repeats: 0,
  slot: ['upload', 2],
  origin: 1,
  sealed: 'text',
  computed: true,
  parts: { count: 1, bytes: 1, segments: 1, end: 1, dropped: 0 },
  depth: 0,
  masked: 1,
  tagged: 1,
  tagSecrecy: 0,
  untagged: [[0, 1]],
  expiry: { epoch: 7, afterEpochs: 6 },
  changed: { depth: 1, deep: [[0, 1]], weak: [] },
  contributors: ['alice'],
  named: ['alice', 'bob'],
  form: '[2]',
  history: { id: 3, isNull: true },
  lock: { retention: { mode: 'compliance', until: 8 }, legalHold: true },
  writer: 'alice',
  isShared: true,
  renewed: 6,
};

test.for(recordExtrasSchema.keyof().options)(
  'a record with only the field %s survives a restart',
  async (name) => {
    const open = memoryDisk();
    const record = { ...BARE, [name]: EXTRAS[name] };
    const store = open();
    new Records(new CatalogTables(store, 'A')).replace(undefined, record);
    await store.flush();
    expect(new Records(new CatalogTables(open(), 'A')).get(record)).toStrictEqual(record);
  },
);

test('each kind of reply has only the fields that its caller may see', () => {
  const { contributors, named, form, isShared, renewed, changed, untagged, ...listed } = EXTRAS;
  const ofVector = { contributors, named, form };
  const replyOf = (kind) => withoutFields({ ...BARE, ...EXTRAS }, HIDDEN_FIELDS[kind]);
  expect(replyOf('lookup')).toStrictEqual({ ...BARE, ...listed, ...ofVector, changed, untagged });
  expect(replyOf('listing')).toStrictEqual({ ...BARE, ...listed });
  expect(replyOf('nonReader')).toStrictEqual({ ...BARE, ...ofVector, stamp: 3, shown: 4, repeats: 0 });
});
