import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { describe, expect } from 'vitest';
import { testWithCluster } from '../harness/fixtures.js';
import { expectError, expectObject, fingerprint, keysOf, SEGMENT, STRIPE, xor } from '../harness/objects.js';

const test = testWithCluster();
const around = (size) => [size - 1, size, size + 1];

describe('sizes and ranges', () => {
  test('an empty object reads as empty, and stat and list show it', async ({ store }) => {
    await store.put('empty', '');
    expect((await store.get('empty')).data).toHaveLength(0);
    expect((await store.get('empty', { offset: 0 })).data).toHaveLength(0);
    expect(await buffer((await store.getStream('empty')).stream)).toHaveLength(0);
    expect(await store.stat('empty')).toMatchObject({ key: 'empty', type: 'bytes', size: 0 });
    expect(await keysOf(store, { prefix: 'empty' })).toEqual(['empty']);
  });

  test('sizes around a stripe and a segment come back without padding', async ({ store }) => {
    for (const size of [1, ...around(STRIPE), ...around(SEGMENT)]) {
      const data = randomBytes(size);
      expect(await store.put('sized', data)).toMatchObject({ size });
      await expectObject(store, 'sized', data);
      await store.put('streamed', Readable.from([data.subarray(0, 1), data.subarray(1)]));
      expect(fingerprint(await buffer((await store.getStream('streamed')).stream))).toBe(fingerprint(data));
    }
  });

  test('a range is cut off at the end, and one that starts past it is refused', async ({ store }) => {
    await store.put('ranged', '0123456789');
    const read = async (range) => Buffer.from((await store.get('ranged', range)).data).toString();
    expect(await read({ offset: 7, length: 100 })).toBe('789');
    expect(await read({ offset: 3, length: 0 })).toBe('');
    expect(await read({ offset: 10 })).toBe('');
    await expectError(read({ offset: 11 }), 'INVALID_ARGUMENT', 'size of 10 bytes');
    await expectError(store.getStream('ranged', { offset: 11 }), 'INVALID_ARGUMENT', 'size of 10 bytes');
    await expectError(store.write('ranged', 11, 'x'), 'INVALID_ARGUMENT', 'size of 10 bytes');
    await expectError(store.update('ranged', 'xx', { offset: 9 }), 'INVALID_ARGUMENT', 'size of 10 bytes');
    expect(await read({})).toBe('0123456789');
  });

  test("a get fills the start of the caller's buffer, and refuses one that is too short", async ({
    store,
  }) => {
    const data = randomBytes(2 * SEGMENT + 5);
    await store.put('lent', data);
    const memory = Buffer.alloc(data.length + 2, 7);
    const into = memory.subarray(3);
    await expectError(store.get('lent', { into }), 'INVALID_ARGUMENT', `do not fit in the ${into.length} of`);
    const result = await store.get('lent', { offset: 3, into });
    expect(result.data.buffer).toBe(memory.buffer);
    expect(fingerprint(result.data)).toBe(fingerprint(data.subarray(3)));
    expect([...memory.subarray(0, 3), ...memory.subarray(-2)]).toEqual([7, 7, 7, 7, 7]);
  });

  test("a get that has failed writes no more to the caller's buffer", async ({ store }) => {
    await store.put('taken back', randomBytes(8 * SEGMENT));
    const into = Buffer.alloc(8 * SEGMENT);
    const controller = new AbortController();
    const failing = store.get('taken back', {
      into,
      signal: controller.signal,
      onProgress: () => controller.abort(),
    });
    await expect(failing).rejects.toMatchObject({ name: 'AbortError' });
    const atFailure = fingerprint(into.fill(1));
    await store.get('taken back');
    expect(fingerprint(into)).toBe(atFailure);
  });

  test('a missing key is NOT_FOUND, except to append and delete', async ({ store }) => {
    for (const method of ['get', 'getStream', 'stat']) await expectError(store[method]('none'), 'NOT_FOUND');
    await expectError(store.write('none', 0, 'x'), 'NOT_FOUND', '"none"');
    await expectError(store.update('none', 'x'), 'NOT_FOUND', '"none"');
    expect(await store.delete('none')).toEqual({ deleted: false });
    await store.append('none', 'made');
    await expectObject(store, 'none', 'made');
  });

  test('any history of changes, each with other nodes out, reads like a buffer', async ({
    links,
    linked,
  }) => {
    const place = fc.oneof(
      fc.nat(SEGMENT + STRIPE),
      fc.constantFrom(0, ...around(STRIPE), ...around(SEGMENT)),
    );
    const steps = fc.record({
      kind: fc.constantFrom('write', 'append', 'update'),
      at: place,
      length: fc.oneof(fc.nat(3 * STRIPE), place),
      out: fc.subarray([1, 2, 3, 4, 5, 6, 7], { maxLength: 2 }),
    });
    let model = randomBytes(SEGMENT - 100);
    await linked.put('history', model);
    for (const { kind, at, length, out } of fc.sample(steps, { numRuns: 30, seed: 1 })) {
      await links.cutOnly(...out);
      const offset = kind === 'append' ? model.length : Math.min(at, model.length);
      const range = await linked.get('history', { offset: at % model.length, length });
      expect(fingerprint(range.data)).toBe(
        fingerprint(model.subarray(at % model.length).subarray(0, length)),
      );

      const data = randomBytes(kind === 'update' ? Math.min(length, model.length - offset) : length);
      const options = { secrecy: 2 - out.length };
      if (kind === 'update') await linked.update('history', data, { ...options, offset });
      else if (kind === 'write') await linked.write('history', offset, data, options);
      else await linked.append('history', data, options);
      model =
        kind === 'update'
          ? xor(model, data, offset)
          : Buffer.concat([model.subarray(0, offset), data, model.subarray(offset + data.length)]);
    }
    await expectObject(linked, 'history', model);
  });

  test('data may be text, an ArrayBuffer, a web stream, or a generator that reuses its buffer', async ({
    store,
  }) => {
    async function* reusing() {
      const shared = Buffer.alloc(2);
      for (const letter of 'ab') yield shared.fill(letter);
    }
    await store.put('kinds', reusing());
    await store.append('kinds', reusing());
    await store.append('kinds', 'é😀');
    await store.append('kinds', new Uint8Array([120]).buffer);
    await store.append('kinds', new Blob(['web']).stream());
    await expectObject(store, 'kinds', 'aabbaabbé😀xweb');
  });

  test("a write leaves the caller's bytes alone, and progress ends at their length", async ({ store }) => {
    const data = randomBytes(2 * SEGMENT + 5);
    const before = fingerprint(data);
    const reports = [];
    await store.put('progress', randomBytes(SEGMENT));
    await store.write('progress', 0, data, { onProgress: (progress) => reports.push(progress) });
    expect(fingerprint(data)).toBe(before);
    expect(reports).toHaveLength(3);
    expect(reports.at(-1)).toEqual({ bytes: data.length, totalBytes: data.length });
  });
});

describe('keys', () => {
  test('a, a/ and a/b are three objects, and deleting one leaves the others', async ({ store }) => {
    for (const key of ['a', 'a/', 'a/b']) await store.put(key, `in ${key}`);
    expect(await keysOf(store, { prefix: 'a' })).toEqual(['a', 'a/', 'a/b']);
    expect(await store.delete('a')).toEqual({ deleted: true });
    expect(await keysOf(store, { prefix: 'a' })).toEqual(['a/', 'a/b']);
    for (const key of ['a/', 'a/b']) await expectObject(store, key, `in ${key}`);
  });

  test('odd keys stay distinct, and list in the order of their UTF-8', async ({ store }) => {
    const odd = [
      ...[
        '\0',
        '\0\0',
        'k',
        'k\0',
        'k\0k',
        'k\n',
        ' ',
        '..',
        '../../x',
        '%2e',
        '__proto__',
        'é',
        'e\u0301',
        'ÿ',
      ],
      // UTF-16 puts the emoji before U+FF5E, and UTF-8 after it.
      ...['\uff5e', '😀', '\u{10ffff}', '\ufeff', '\ufeffk', `\ufeff${'k'.repeat(200)}`, 'k'.repeat(200)],
      ...['k'.repeat(1024), '😀'.repeat(256)],
    ].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    await Promise.all(odd.map((key) => store.put(key, key, { id: '😀'.repeat(64) })));
    for (const [index, key] of odd.entries()) {
      await expectObject(store, key, key);
      expect((await store.stat(key)).key).toBe(key);
      const listed = async (options) => (await keysOf(store, options)).filter((other) => odd.includes(other));
      expect(await listed({ after: key })).toEqual(odd.slice(index + 1));
      expect(await listed({ prefix: key })).toEqual(odd.filter((other) => other.startsWith(key)));
    }
  });

  test('a listing goes on past its first page', async ({ store }) => {
    const keys = Array.from({ length: 1001 }, (_, index) => `page/${String(index).padStart(4, '0')}`);
    await Promise.all(keys.map((key) => store.put(key, '')));
    expect(await keysOf(store, { prefix: 'page/' })).toEqual(keys);
    expect(await keysOf(store, { prefix: 'page/', after: 'page/0000' })).toEqual(keys.slice(1));
  });
});

describe('conditions', () => {
  test('ifVersion lets a change through only at that version', async ({ store }) => {
    const { version } = await store.put('guarded', 'first', { ifVersion: 0 });
    await expectError(store.put('guarded', 'x', { ifVersion: 0 }), 'CONFLICT', `version ${version}`);
    const stale = { ifVersion: version + 1 };
    await expectError(store.write('guarded', 0, 'x', stale), 'CONFLICT');
    await expectError(store.append('guarded', 'x', stale), 'CONFLICT');
    await expectError(store.update('guarded', 'x', stale), 'CONFLICT');
    await expectError(store.delete('guarded', stale), 'CONFLICT');
    expect(await expectObject(store, 'guarded', 'first')).toMatchObject({ version });
    expect(await store.delete('guarded', { ifVersion: version })).toEqual({ deleted: true });
    expect((await store.put('guarded', 'again', { ifVersion: 0 })).version).toBeGreaterThan(version);
  });

  test("another cluster's secret is UNAUTHORIZED", async ({ cluster }) => {
    const stranger = await cluster.connect({ secret: 'x'.repeat(43) });
    await expectError(stranger.put('secret', 'x'), 'UNAUTHORIZED');
    await expectError(stranger.get('secret'), 'UNAUTHORIZED');
    await expectError(stranger.status(), 'UNAUTHORIZED');
  });
});
