import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readForm } from '../src/payload/form.js';

const part = (disposition: string, content: string) =>
  `--edge\r\nContent-Disposition: form-data; ${disposition}\r\nContent-Type: text/plain; charset=utf-8\r\n\r\n${content}\r\n`;
const FILE = 'the file\r\n--edg';
const FORM = `${part('name="Key"; filename="key"', 'k')}${part('name="file"', FILE)}${part('name="late"', 'x')}--edge--\r\n`;

async function read(text: string, pieceBytes: number) {
  async function* pieces() {
    for (let start = 0; start < text.length; start += pieceBytes)
      yield Buffer.from(text.slice(start, start + pieceBytes));
  }
  const { fields, file } = await readForm(
    pieces(),
    'multipart/form-data; boundary=edge',
    new AbortController().signal,
  );
  return { file: String(await buffer(file)), fields: [...fields] };
}

test('a form gives the fields before its file, and the file, wherever the network splits it', async () => {
  for (const pieceBytes of [1, 2, 7, 1000])
    expect(await read(FORM, pieceBytes)).toEqual({ fields: [['key', 'k']], file: FILE });
});

test('a form that ends before its file does is refused', async () => {
  const end = FORM.indexOf(FILE) + `${FILE}\r\n--edge`.length;
  for (let length = 0; length < end; length++) {
    await expect(read(FORM.slice(0, length), 50), `${length} bytes`).rejects.toMatchObject({ status: 400 });
  }
});

test("a damaged form is read or is the client's error, and never hangs", () => {
  const junk = fc.constantFrom(
    '',
    '\r\n',
    '\r\n ',
    '--',
    '--edge',
    '\r\n--edge\r\n',
    '"',
    ';',
    '*=',
    '\0',
    '__proto__: 1\r\n',
  );
  const edits = fc.array(fc.tuple(fc.nat(FORM.length), fc.nat(20), junk), { minLength: 1, maxLength: 4 });
  return fc.assert(
    fc.asyncProperty(edits, fc.integer({ min: 1, max: 400 }), async (changes, pieceBytes) => {
      const text = changes.reduce(
        (form, [at, cut, put]) => form.slice(0, at) + put + form.slice(at + cut),
        FORM,
      );
      const status = await read(text, pieceBytes).then(
        () => 200,
        (error) => error.status,
      );
      expect([200, 400]).toContain(status);
    }),
    { numRuns: 500, seed: 1 },
  );
});
