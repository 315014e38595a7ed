import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { readConfigFile } from '@rdcds/platform';
import { clientConfigSchema, nodeConfigSchema, RdcdsError } from '@rdcds/protocol';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { draftBlueprint } from '../src/cluster/blueprint.js';
import { createCluster } from '../src/cluster/create.js';
import { ClusterDirectory } from '../src/cluster/directory.js';

const SEEDED = { seed: 31_415, numRuns: 500 };
const directory = new ClusterDirectory(mkdtempSync(join(tmpdir(), 'rdcds-config-')));

beforeAll(async () => {
  const flags = { nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2, tls: true, format: false };
  await createCluster(directory, draftBlueprint(directory, flags), new AbortController().signal);
});
afterAll(() => rmSync(directory.path, { recursive: true }));

function pathsIn(value) {
  if (!(value instanceof Object)) return [];
  return Object.keys(value).flatMap((key) => [[key], ...pathsIn(value[key]).map((path) => [key, ...path])]);
}

describe.each([
  ['a client', directory.clientConfig, clientConfigSchema],
  ['a node', directory.nodeFile(3), nodeConfigSchema],
])('the config of %s', (_, path, schema) => {
  const original = () => readFileSync(path, 'utf8');
  const read = (content) => {
    const copy = join(directory.path, 'copy.json');
    writeFileSync(copy, content);
    return readConfigFile(copy, schema);
  };
  const expectCleanOutcome = async (content) => {
    const { secret, peerSecret } = JSON.parse(original());
    await read(content).catch((error) => {
      expect(error).toBeInstanceOf(RdcdsError);
      expect(error.code).toBe('INVALID_ARGUMENT');
      expect(error.message).toMatch(/^Config \P{Cc}+$/u);
      expect(error.message).not.toContain((secret ?? peerSecret).slice(10, 20));
    });
  };

  test('reads the same with a byte-order mark, CRLF or UTF-16', async () => {
    const windows = `\ufeff${original().replaceAll('\n', '\r\n')}`;
    const wide = () => Buffer.from(windows, 'utf16le');
    const clean = await read(original());
    for (const content of [windows, wide(), wide().swap16(), wide().subarray(2)]) {
      expect(await read(content)).toEqual(clean);
    }
  });

  test('with damaged bytes is read or refused in one line, without its secret', async () => {
    const size = original().length;
    const edits = fc.array(fc.tuple(fc.nat(size - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
    const damaged = fc.tuple(edits, fc.oneof(fc.constant(size), fc.nat(size))).map(([changes, kept]) => {
      const bytes = Buffer.from(original());
      for (const [at, byte] of changes) bytes[at] = byte;
      return bytes.subarray(0, kept);
    });
    await fc.assert(fc.asyncProperty(damaged, expectCleanOutcome), SEEDED);
  });

  test('with any value in any field is read or refused in one line, without its secret', async () => {
    const field = fc.constantFrom(...pathsIn(JSON.parse(original())));
    const value = fc.oneof(fc.jsonValue(), fc.maxSafeInteger(), fc.nat(40), fc.string({ unit: 'binary' }));
    const edited = fc.tuple(field, value).map(([keys, replacement]) => {
      const config = JSON.parse(original());
      keys.slice(0, -1).reduce((parent, key) => parent[key], config)[keys.at(-1)] = replacement;
      return JSON.stringify(config);
    });
    await fc.assert(fc.asyncProperty(edited, expectCleanOutcome), SEEDED);
  });
});
