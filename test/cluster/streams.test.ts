import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { Minipass } from 'minipass';
import { PassThrough as PackagedPassThrough } from 'readable-stream';
import { PassThrough as StreamxPassThrough } from 'streamx';
import { describe, expect, onTestFinished } from 'vitest';
import { testWithCluster } from '../harness/fixtures.js';
import { forever } from '../harness/links.js';
import { expectError, expectObject, fingerprint, SEGMENT } from '../harness/objects.js';
import { SMALL_SHAPE } from '../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });
/** More segments than a transfer has under way, so that a call which fails early has not drawn them all. */
const CHUNKS = Array.from({ length: 12 }, () => randomBytes(SEGMENT));
const reason = new Error('broken');

const PIPES = {
  "Node's": () => new PassThrough(),
  'readable-stream': () => new PackagedPassThrough(),
  streamx: () => new StreamxPassThrough(),
  minipass: () => new Minipass(),
};

function filled(pipe, chunks) {
  // An empty minipass that is not paused ends at once, and is then like one that has been read.
  if (pipe instanceof Minipass) pipe.pause();
  for (const chunk of chunks) pipe.write(chunk);
  pipe.end();
  return pipe;
}

async function* generate(chunks) {
  yield* chunks;
}

function handMade(chunks) {
  const rest = [...chunks];
  return { next: async () => ({ done: rest.length === 0, value: rest.shift() }) };
}

/** Each gives its chunks only once. */
const KINDS = {
  ...Object.fromEntries(
    Object.entries(PIPES).map(([name, create]) => [`${name} stream`, (chunks) => filled(create(), chunks)]),
  ),
  'web stream': (chunks) => ReadableStream.from(chunks),
  generator: generate,
  'hand-made iterator': (chunks) => ({
    ...handMade(chunks),
    [Symbol.asyncIterator]() {
      return this;
    },
  }),
};

const detach = (bytes) => structuredClone(bytes.buffer, { transfer: [bytes.buffer] });

function abortingMidway() {
  const abort = new AbortController();
  return { signal: abort.signal, onProgress: () => abort.abort(reason) };
}

describe.for(Object.keys(KINDS))('a %s', (kind) => {
  const streamOf = (...chunks) => KINDS[kind](chunks.map((chunk) => Buffer.from(chunk)));

  test('is spent by a call, whether that succeeds or fails early or midway', async ({ store }) => {
    const [used, refused, partly] = [streamOf('a', 'b'), streamOf('x'), KINDS[kind](CHUNKS)];
    await store.put(kind, used);
    await expectError(store.append(kind, refused, { ifVersion: 0 }), 'CONFLICT');
    await expect(store.put(kind, partly, abortingMidway())).rejects.toBe(reason);
    for (const stream of [used, refused, partly]) {
      await expectError(store.put(kind, stream), 'INVALID_ARGUMENT', 'the stream is spent');
      await expectError(store.append(kind, stream, { id: 'new' }), 'INVALID_ARGUMENT', 'the stream is spent');
    }
    await expectObject(store, kind, 'ab');
  });

  test('goes whole to the first of two calls at once', async ({ cluster, store }) => {
    const [other, stream] = [await cluster.connect(), streamOf('a', 'b', 'c')];
    await Promise.all([
      store.put(kind, stream),
      expectError(other.put(kind, stream), 'INVALID_ARGUMENT', 'spent'),
    ]);
    await expectObject(store, kind, 'abc');
  });

  test('that is new and empty stores 0 bytes', async ({ store }) => {
    expect(await store.put(kind, streamOf())).toMatchObject({ size: 0 });
  });

  test('that is spent still gets the result of its id', async ({ store }) => {
    for (const method of ['put', 'append']) {
      const [stream, options] = [streamOf('once'), { id: method }];
      const { version } = await store[method](kind, stream, options);
      expect(await store[method](kind, stream, options)).toMatchObject({ version, repeated: true });
    }
    await expectObject(store, kind, 'onceonce');
  });
});

describe.for(Object.keys(PIPES))('a %s stream', (kind) => {
  test('that its owner has drained or destroyed is spent', async ({ store }) => {
    const [drained, destroyed] = [0, 1].map(() => filled(PIPES[kind](), [Buffer.from('x')]));
    await buffer(drained);
    destroyed.destroy();
    await new Promise(setImmediate);
    for (const stream of [drained, destroyed]) {
      await expectError(store.put('unborn', stream), 'INVALID_ARGUMENT', 'spent');
    }
  });

  test('that breaks at any moment, with an error or none, changes nothing', async ({ store }) => {
    await store.put('kept', 'old');
    for (const error of [reason, undefined]) {
      for (const moment of ['at once', 'while it is awaited', 'with bytes unread']) {
        const stream = PIPES[kind]();
        for (const chunk of CHUNKS.slice(0, moment === 'with bytes unread' ? 12 : 2)) stream.write(chunk);
        const breakIt = () => stream.destroyed || stream.destroy(error);
        const failure = store.put('kept', stream, { onProgress: breakIt }).catch((thrown) => thrown);
        if (moment === 'at once') breakIt();
        expect((await failure).message, moment).toMatch(error ? /^broken$/ : /close|destroyed/);
      }
    }
    await expectObject(store, 'kept', 'old');
  });
});

describe('a Node stream', () => {
  test('that is flowing to another listener loses nothing', async ({ store }) => {
    const seen = [];
    await store.put(
      'flowing',
      Readable.from(['a', 'b']).on('data', (chunk) => seen.push(chunk)),
    );
    expect(seen).toEqual(['a', 'b']);
    await expectObject(store, 'flowing', 'ab');
  });

  test('gives the rest, if its owner has read a header', async ({ store }) => {
    const stream = filled(new PassThrough(), ['head', 'body']);
    stream.read(4);
    await store.put('rest', stream);
    await expectObject(store, 'rest', 'body');
  });

  test('on which a second reader draws is refused', async ({ store }) => {
    const stream = Readable.from(['a', 'b', 'c', 'd']);
    const refusal = expectError(store.put('unborn', stream), 'INVALID_ARGUMENT', 'another reader');
    await Promise.all([refusal, stream.toArray()]);
  });

  test('that has failed already gives its own error', async ({ store }) => {
    await expect(store.put('unborn', new PassThrough().destroy(reason))).rejects.toBe(reason);
  });

  test.for(['HTTP/1.1', 'HTTP/2'])(
    'that is an aborted body of %s stores nothing',
    async (protocol, { store }) => {
      const server = (protocol === 'HTTP/2' ? createHttp2Server() : createServer()).listen(0, '127.0.0.1');
      await once(server, 'listening');
      const url = `http://127.0.0.1:${server.address().port}`;
      const session = protocol === 'HTTP/2' ? connectHttp2(url) : undefined;
      onTestFinished(() => {
        session?.destroy();
        server.close();
      });
      const upload = session?.request({ ':method': 'PUT' }) ?? request(url, { method: 'PUT' });
      upload.on('error', () => undefined).write(Buffer.concat(CHUNKS.slice(0, 2)));
      const [body] = await once(server, 'request');
      // HTTP/2's `close` would first end the body properly.
      const onProgress = () => upload.destroy();
      await expect(store.put('unborn', body, { onProgress })).rejects.toThrow(/aborted|Premature close/);
      await expectError(store.stat('unborn'), 'NOT_FOUND');
    },
  );
});

describe('a web stream', () => {
  test('that its owner has drained or cancelled is spent', async ({ store }) => {
    const [drained, cancelled] = [new Blob(['x']).stream(), new Blob(['x']).stream()];
    await Promise.all([buffer(drained), cancelled.cancel()]);
    for (const stream of [drained, cancelled]) {
      await expectError(store.put('unborn', stream), 'INVALID_ARGUMENT', 'spent');
    }
  });

  test('gives its own error, and is cancelled even while it hangs', async ({ store }) => {
    const failing = new ReadableStream({ pull: (controller) => controller.error(reason) });
    await expect(store.put('unborn', failing)).rejects.toBe(reason);
    let isCancelled = false;
    const hanging = new ReadableStream({
      start: (controller) => controller.enqueue(Buffer.concat(CHUNKS.slice(0, 2))),
      pull: forever,
      cancel() {
        isCancelled = true;
      },
    });
    await expect(store.put('unborn', hanging, abortingMidway())).rejects.toBe(reason);
    expect(isCancelled).toBe(true);
  });
});

describe('an iterable', () => {
  test('that starts afresh can be used again, and one that only seems to is refused', async ({ store }) => {
    const shared = handMade(CHUNKS);
    const [afresh, resuming] = [() => generate(CHUNKS), () => ({ ...shared })].map((start) => ({
      [Symbol.asyncIterator]: start,
    }));
    for (const data of [afresh, resuming]) {
      await expect(store.put('again', data, abortingMidway())).rejects.toBe(reason);
    }
    await Promise.all([store.put('again', afresh), store.put('twin', afresh)]);
    await expectError(store.put('again', resuming), 'INVALID_ARGUMENT', 'spent');
    for (const key of ['again', 'twin']) await expectObject(store, key, Buffer.concat(CHUNKS));
  });

  test('that breaks the protocol is refused, but one that fails to clean up is stored', async ({ store }) => {
    for (const start of [7, () => ({}), () => ({ next: async () => undefined })]) {
      await expectError(
        store.put('unborn', { [Symbol.asyncIterator]: start }),
        'INVALID_ARGUMENT',
        'iterator',
      );
    }
    const untidy = { ...handMade(['x']), return: () => expect.unreachable() };
    expect(await store.put('untidy', { [Symbol.asyncIterator]: () => untidy })).toMatchObject({ size: 1 });
  });

  test('may split its strings inside a surrogate pair', async ({ store }) => {
    for (const method of ['put', 'append']) {
      const key = `emoji ${method}`;
      await store[method](
        key,
        generate(['a\ud83d', '', '\ude00\ud83d', '\ude01', '\ud83d', Buffer.from('b'), '\ud83d']),
      );
      await expectObject(store, key, 'a😀😁\ufffdb\ufffd');
    }
  });
});

describe('a buffer', () => {
  const large = () => new Uint8Array(Buffer.concat(CHUNKS));

  test('that is detached is not taken for an empty one', async ({ store }) => {
    const bytes = new Uint8Array(8);
    detach(bytes);
    for (const data of [bytes, bytes.buffer, generate([bytes])]) {
      await expectError(store.put('unborn', data), 'INVALID_ARGUMENT', 'detached');
    }
    for (const data of [new Uint8Array(), new Uint8Array(new SharedArrayBuffer(3))]) {
      expect(await store.put('odd', data)).toMatchObject({ size: data.length });
    }
  });

  test.for([
    ['changed', (bytes) => bytes.length > 0 && bytes.fill(0)],
    ['detached', (bytes) => bytes.length > 0 && detach(bytes)],
  ])('that is %s during the call is not committed', async ([, spoil], { store }) => {
    const early = new Uint8Array([1, 2, 3]);
    const call = store.put('unborn', early);
    spoil(early);
    await expectError(call, 'INVALID_ARGUMENT', 'The buffer changed');
    for (const wrap of [(bytes) => bytes, (bytes) => generate([bytes])]) {
      const bytes = large();
      const onProgress = () => spoil(bytes);
      await expectError(
        store.put('unborn', wrap(bytes), { onProgress }),
        'INVALID_ARGUMENT',
        'The buffer changed',
      );
    }
    await expectError(store.stat('unborn'), 'NOT_FOUND');
  });

  test('of values that is reused during an add never counts with its new values', async ({ store }) => {
    await store.createVector('sum', { length: 2, limit: 9 });
    const [plain, typed] = [[1, 2], Float64Array.of(3, 4)];
    const calls = [
      store.add('sum', plain),
      expectError(store.add('sum', typed), 'INVALID_ARGUMENT', 'changed'),
    ];
    for (const values of [plain, typed]) values.fill(9);
    await Promise.all(calls);
    expect(await store.getVector('sum')).toMatchObject({ values: Float64Array.of(1, 2), contributions: 1 });
  });

  test('to read into that is detached or shrunk midway fails the read', async ({ store }) => {
    const { size } = await store.put('sink', large());
    for (const spoil of [detach, (bytes) => bytes.buffer.resize(0)]) {
      const into = new Uint8Array(new ArrayBuffer(size, { maxByteLength: size }));
      const onProgress = () => into.length > 0 && spoil(into);
      await expectError(store.get('sink', { into, onProgress }), 'INVALID_ARGUMENT', 'detached or shrunk');
    }
  });
});

describe('a stream from getStream', () => {
  test.for(['the client closes', 'the nodes go'])(
    'fails, and does not end, if %s',
    async (how, { links, linked }) => {
      await linked.put('download', generate(CHUNKS));
      const received = [];
      const reading = async () => {
        for await (const chunk of (await linked.getStream('download')).stream) {
          if (received.push(chunk) === 1) await (how === 'the nodes go' ? links.cutAll() : linked.close());
        }
      };
      await expectError(reading(), 'UNAVAILABLE');
      const start = Buffer.concat(received);
      expect(fingerprint(start)).toBe(fingerprint(Buffer.concat(CHUNKS).subarray(0, start.length)));
    },
  );
});

test('after OUTCOME_UNKNOWN, a spent stream with the id finds the change or is refused', async ({
  store,
  links,
  linked,
}) => {
  await store.put('in doubt', 'old');
  for (const lost of ['sent', 'received']) {
    const [abort, stream] = [new AbortController(), Readable.from(['new'])];
    links.tap(({ route, direction }) => {
      if (route !== 'commit' || direction !== lost) return;
      abort.abort();
      return forever();
    });
    const client = lost === 'sent' ? linked : await links.connect();
    const { id } = await expectError(
      client.put('in doubt', stream, { signal: abort.signal }),
      'OUTCOME_UNKNOWN',
    );
    await client.close();
    const repeat = store.put('in doubt', stream, { id });
    if (lost === 'sent') await expectError(repeat, 'INVALID_ARGUMENT', 'spent');
    else expect(await repeat).toMatchObject({ size: 3, repeated: true });
    await expectObject(store, 'in doubt', lost === 'sent' ? 'old' : 'new');
  }
});
