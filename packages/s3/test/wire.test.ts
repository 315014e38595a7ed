import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import * as z from 'zod';
import { Responder } from '../src/wire/answer.js';
import { bucketOfHost, parseAddress, parseQuery } from '../src/wire/request.js';
import { renderXml, XML_DECLARATION } from '../src/wire/xml.js';
import { parseXml } from '../src/wire/xml-parser.js';

/** It sends one byte at a time, so that every character and entity is split. */
async function readKey(xml: string | Buffer): Promise<string> {
  const chunks = Array.from(Buffer.from(xml), (byte) => Uint8Array.of(byte));
  return (await parseXml(chunks, { root: 'A', content: z.object({ Key: z.string() }) })).Key;
}

test('any text that XML can hold comes back from it unchanged', () => {
  const pieces = fc.constantFrom(
    ' ',
    '\r',
    '\n',
    '\t',
    '0',
    '7',
    '<',
    '&',
    '"',
    ']]>',
    '&amp;',
    '\u0085',
    '😀',
  );
  return fc.assert(
    fc.asyncProperty(fc.string({ unit: pieces }), async (Key) => {
      expect(await readKey(renderXml('A', { Key }))).toBe(Key);
    }),
  );
});

test.each([
  ['a DOCTYPE', '<!DOCTYPE A><A><Key>k</Key></A>'],
  ['an entity', '<A><Key>&e;</Key></A>'],
  ['another root', '<B><Key>k</Key></B>'],
  ['two roots', '<A><Key>k</Key></A><A/>'],
  ['an unknown element', '<A><Key>k</Key><Version>1</Version></A>'],
  ['an element named like a method', '<A><Key>k</Key><constructor/></A>'],
  ['a missing element', '<A/>'],
  ['an element twice', '<A><Key>k</Key><Key>l</Key></A>'],
  ['markup in text', '<A><Key>k<b/></Key></A>'],
  ['no end', '<A><Key>k</Key>'],
  ['nesting without end', '<A>'.repeat(200_000)],
  ['bytes that are not UTF-8', Buffer.from('<A><Key>\xff</Key></A>', 'latin1')],
])('XML with %s is refused', async (_, xml) => {
  await expect(readKey(xml)).rejects.toMatchObject({ code: 'MalformedXML' });
});

test('a plus is a space in a query, and itself in a path', () => {
  expect(parseAddress('/b/a+b%2Fc')).toEqual({ bucket: 'b', key: 'a+b/c' });
  expect([...parseQuery('prefix=a+b%2B&uploads')]).toEqual([
    ['prefix', 'a b+'],
    ['uploads', ''],
  ]);
});

test('an address that is not text, or has no bucket, is refused', () => {
  expect(() => parseAddress('/b/%ff')).toThrow(expect.objectContaining({ code: 'InvalidURI' }));
  expect(() => parseAddress('//k')).toThrow(expect.objectContaining({ code: 'InvalidBucketName' }));
  expect(() => parseQuery('uploadId=1&uploadId=2')).toThrow('twice');
});

test('a host names a bucket under the longest domain that fits', () => {
  const hosts = ['a.b.S3.test:80', 's3.test', 'a.test', 'as3.test', 'elsewhere'];
  expect(hosts.map((host) => bucketOfHost(host, ['test', 's3.test']))).toEqual([
    'a.b',
    undefined,
    'a',
    'as3',
    undefined,
  ]);
});

test('long work keeps its client waiting, and can still end in an error', async () => {
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  const fetching = fetch(`http://127.0.0.1:${server.address().port}`);
  const [, response] = (await once(server, 'request')) as [unknown, ServerResponse];
  const responder = new Responder(response, new AbortController().signal);

  // The work ends only once the client has heard something.
  const answer = await responder.keepAliveDuring(fetching, 1);
  await responder.send({ status: 503, xml: renderXml('Error', { Code: 'SlowDown' }) });
  expect(answer.status).toBe(200);
  expect((await answer.text()).replace(/\n +/, '\n')).toBe(
    `${XML_DECLARATION}<Error><Code>SlowDown</Code></Error>`,
  );
});
