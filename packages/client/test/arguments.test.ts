import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, RdcdsError } from '../src/index.js';

// Stands where the nodes would be, and is not one.
let requests = 0;
const stranger = createServer((_, response) => response.end(`<html>${++requests}</html>`));
await once(stranger.listen(0, '127.0.0.1'), 'listening');
const directory = mkdtempSync(join(tmpdir(), 'rdcds-test-'));
const config = {
  format: 1,
  cluster: 'test',
  shape: { nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 },
  nodes: Array(7).fill({ url: `http://127.0.0.1:${stranger.address().port}` }),
  secret: 'hush'.repeat(8),
};

beforeEach(() => {
  requests = 0;
});
afterAll(() => {
  stranger.close();
  rmSync(directory, { recursive: true });
});

async function open(source) {
  const store = await connect(source);
  onTestFinished(() => store.close());
  return store;
}

async function refusalOf(call) {
  const error = await call.catch((reason) => reason);
  expect(error).toBeInstanceOf(RdcdsError);
  expect(error.code).toBe('INVALID_ARGUMENT');
  expect(requests).toBe(0);
  return error.message;
}

function lockedStream() {
  const stream = new Blob(['x']).stream();
  stream.getReader();
  return stream;
}

describe('a call is refused before anything is sent', () => {
  const vector = { length: 1, limit: 1 };

  test.for([
    ['an empty key', (store) => store.put('', 'x'), /key: must not be empty/],
    ['a key of 1,089 bytes', (store) => store.get(`${'😀'.repeat(272)}x`), /1089 bytes .* limit is 1088/],
    ['a key with half an emoji', (store) => store.stat('\ud83d'), /lone surrogate/],
    ['a number as key', (store) => store.delete(7), /key: expected string/],
    ['no data', (store) => store.put('k'), /data must be bytes.*undefined/],
    ['an array as data', (store) => store.append('k', [1, 2]), /got an array/],
    ['a stream of objects', (store) => store.append('k', Readable.from([{}])), /must yield bytes/],
    ['a locked web stream', (store) => store.put('k', lockedStream()), /locked/],
    ['a negative offset', (store) => store.write('k', -1, 'x'), /offset: must not be negative/],
    ['a fractional offset', (store) => store.get('k', { offset: 0.5 }), /offset: must be a whole number/],
    ['an offset past 1 TiB', (store) => store.update('k', 'x', { offset: 2 ** 41 }), /1 TiB/],
    ['a length of NaN', (store) => store.getStream('k', { length: Number.NaN }), /length/],
    ['an array to read into', (store) => store.get('k', { into: [0] }), /into: must be a Uint8Array/],
    ['a buffer for a stream', (store) => store.getStream('k', { into: Buffer.alloc(1) }), /into/],
    ['a misspelt option', (store) => store.put('k', 'x', { ifversion: 0 }), /ifversion/],
    ['null as options', (store) => store.put('k', 'x', null), /options/],
    ['more secrecy than the shape has', (store) => store.put('k', 'x', { secrecy: 3 }), /allows, which is 2/],
    ['an empty id', (store) => store.add('k', [1], { id: '' }), /id: must not be empty/],
    ['an id of 257 bytes', (store) => store.delete('k', { id: 'i'.repeat(257) }), /limit is 256/],
    ['a controller as signal', (store) => store.get('k', { signal: new AbortController() }), /signal/],
    ['a string as list options', (store) => store.list('k')[Symbol.asyncIterator]().next(), /options/],
    ['a vector without options', (store) => store.createVector('k'), /options/],
    ['a vector of no length', (store) => store.createVector('k', { ...vector, length: 0 }), /length/],
    [
      'a vector too long',
      (store) => store.createVector('k', { ...vector, length: 2 ** 27 + 1 }),
      /134217728/,
    ],
    ['a sum too large', (store) => store.createVector('k', { ...vector, limit: 2 ** 50 }), /2\^53/],
    [
      'a minimum over the maximum',
      (store) => store.createVector('k', { ...vector, minContributions: 3, maxContributions: 2 }),
      /need 3 contributions to close, but take at most 2/,
    ],
  ])('for %s', async ([, call, message]) => {
    expect(await refusalOf(call(await open(config)))).toMatch(message);
  });

  test('and its stream is destroyed', async () => {
    const stream = Readable.from(['x']);
    await refusalOf((await open(config)).put('', stream));
    expect(stream.destroyed).toBe(true);
  });
});

describe('connect', () => {
  const saved = (name, content) => {
    writeFileSync(join(directory, name), content);
    return join(directory, name);
  };

  test('takes a path, a file URL or RDCDS_CONFIG, saved with a BOM, CRLF or UTF-16', async () => {
    const text = `\ufeff${JSON.stringify(config, null, 2).replaceAll('\n', '\r\n')}`;
    vi.stubEnv('RDCDS_CONFIG', saved('wide.json', Buffer.from(text, 'utf16le')));
    onTestFinished(() => vi.unstubAllEnvs());
    const path = saved('client.json', text);
    for (const source of [path, pathToFileURL(path), undefined]) {
      expect((await (await open(source)).status()).shape).toEqual(config.shape);
    }
  });

  test.for([
    ['a missing file', () => join(directory, 'none.json'), /none.json" does not exist/],
    ['a directory', () => directory, /is a directory/],
    ['broken JSON', () => saved('broken.json', `{\n"secret": "${config.secret}" x}`), /not valid JSON/],
    ['a URL that is no file', () => new URL(config.nodes[0].url), /file/],
    ['an unknown field', () => ({ ...config, minSecercy: 2 }), /minSecercy/],
    ['too few addresses', () => ({ ...config, nodes: config.nodes.slice(1) }), /6 addresses for 7 nodes/],
    ['an impossible minSecrecy', () => ({ ...config, minSecrecy: 3 }), /at most 2/],
  ])('refuses %s, and does not show the secret', async ([, source, expected]) => {
    const message = await refusalOf(connect(source()));
    expect(message).toMatch(expected);
    expect(message).not.toContain(config.secret);
  });

  test.for([
    ['a comment at the top', '// mine\n{}', 'line 1. Remove the comment.'],
    ['a comment before a field', '{\n"a": 1,\n# mine\n"b": 2}', 'line 3. Remove the comment.'],
    ['a comment in a list', '{"a": "http://x",\r\n"b": [\r\n/* mine */ 1]}', 'line 3. Remove the comment.'],
    ['a comment at the end', '{}\n\n// mine', 'line 3. Remove the comment.'],
    ['a comma that ends an object', '{\n"a": 1,\n}', 'line 2. Remove the comma after the last item.'],
    ['a comma that ends a list', '{"a": [\n1,\n2,\n]}', 'line 3. Remove the comma after the last item.'],
    ['a secret without quotes', `{"a": " at position 1",\n"secret": ${config.secret}}`, 'line 2.'],
    ['a missing brace', '{\n"a": -1.5e3\n', 'line 2. It ends too soon.'],
    ['nothing in it', '', 'line 1. It ends too soon.'],
  ])('gives the line of a config with %s, and none of its text', async ([, text, where]) => {
    const path = saved('flawed.json', text);
    expect(await refusalOf(connect(path))).toBe(`Config "${path}" is not valid JSON at ${where}`);
  });

  test('takes a web server at the addresses for nodes that are down', async () => {
    const store = await open(config);
    await expect(store.stat('k')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(await store.status()).toMatchObject({ readable: false, maxSecrecy: null });
  });
});
