// A node that breaks consensus can put any command in the log, and any rows in a snapshot. These hand it such lists.
import { systemRuntime } from '@rdcds/platform';
import { credentialsAt, deriveToken, hashToken, type OpenedList, pack } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { credentialFor } from '../../cli/src/cluster/credentials.js';
import { SigningKey } from '../../cli/src/cluster/signing.js';
import { Credentials } from '../src/service/credentials.js';
import { newCatalog } from './lone-catalog.js';
import { memoryDisk } from './memory-disk.js';

const key = SigningKey.generate();

/** Each credential's secret is its name. */
function listOf(roles: Record<string, string>, before?: OpenedList, { signer = key, cluster = 'c' } = {}) {
  const credentials = Object.entries(roles).map(([name, role]) =>
    credentialFor(1, 'c', name, { name, role, prefix: '' }),
  );
  return signer.sign({ cluster, nodes: [credentials], before, configs: [], time: 1 });
}

const first = listOf({ admin: 'admin', reader: 'read', leaked: 'write' });
const second = listOf({ admin: 'admin', reader: 'read' }, first);

function nodeWith(config: OpenedList, open = memoryDisk()) {
  let lone = newCatalog();
  const store = open();
  const context = {
    ...{ cluster: 'c', node: 0, store, runtime: systemRuntime, log: { info() {}, error() {} } },
    get catalog() {
      return lone.catalog;
    },
  };
  const credentials = new Credentials(context);
  credentials.load({ credentials: credentialsAt(config, 0), credentialList: config.signed });
  const roleOf = (name: string) => {
    try {
      return credentials.grantFor(hashToken(deriveToken(name, 'c', 0)), undefined).role;
    } catch (error) {
      return error.code === 'UNAUTHORIZED' ? null : error;
    }
  };
  return {
    ...{ credentials, store },
    log: (list) => lone.apply({ type: 'credentials', list }).outcome.rejection?.code,
    replaceCatalog() {
      lone = newCatalog();
    },
    roles: () => ['reader', 'leaked', 'intruder'].map(roleOf),
  };
}

test('a node obeys a later list from the log', () => {
  const node = nodeWith(first);
  expect(node.roles()).toEqual(['read', 'write', null]);
  expect(node.log(second.signed)).toBeUndefined();
  expect(node.roles()).toEqual(['read', null, null]);
});

test('no list that a node can make adds a credential, widens one or brings one back', () => {
  const node = nodeWith(first);
  node.log(second.signed);
  const wanted = { admin: 'admin', reader: 'admin', leaked: 'write', intruder: 'admin' };
  const ownKey = listOf(wanted, second, { signer: SigningKey.generate() });
  const { signed: _, hash: __, ...fields } = ownKey;
  const restored = listOf({ admin: 'admin', reader: 'read', leaked: 'write', other: 'read' }, first);
  const forgeries = [
    ownKey.signed,
    { ...ownKey.signed, key: key.publicKey },
    { ...second.signed, body: pack(fields).toString('base64url') },
    first.signed,
    restored.signed,
    listOf(wanted, restored).signed,
    listOf(wanted, second, { cluster: 'another' }).signed,
  ];
  const outcomes = forgeries.map((list) => [node.log(list), node.roles()]);
  const unchanged = ['read', null, null];
  expect(outcomes).toEqual(
    [undefined, 'INVALID_ARGUMENT', 'INVALID_ARGUMENT', 'CONFLICT', 'CONFLICT', 'CONFLICT', undefined].map(
      (code) => [code, unchanged],
    ),
  );
});

test('a snapshot with an older list brings nothing back, even after a restart with an older config', async () => {
  const open = memoryDisk();
  const node = nodeWith(first, open);
  node.log(second.signed);
  node.roles();
  node.replaceCatalog();
  node.log(first.signed);
  expect(node.roles()).toEqual(['read', null, null]);
  await node.store.flush();
  const restarted = nodeWith(first, open);
  restarted.log(first.signed);
  expect(restarted.roles()).toEqual(['read', null, null]);
  restarted.credentials.load({ credentials: credentialsAt(first, 0) });
  expect(restarted.roles()).toEqual(['read', null, null]);
});

test('a config that is ahead of the log is obeyed and published, and one on a fork is neither', () => {
  const third = listOf({ reader: 'read', intruder: 'read' }, second);
  const ahead = nodeWith(third);
  ahead.log(first.signed);
  expect([ahead.roles(), ahead.credentials.unpublished]).toEqual([['read', null, 'read'], third.signed]);
  const forked = nodeWith(listOf({ leaked: 'write' }, listOf({ leaked: 'write' }, first)));
  forked.log(second.signed);
  expect([forked.roles(), forked.credentials.unpublished]).toEqual([['read', null, null], undefined]);
});
