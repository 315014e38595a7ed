import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { expect } from 'vitest';
import { expectObject, keysOf } from '../../harness/objects.js';
import { answerTo, digest, MIB, refusal, type Site, testWithSite } from './site.js';

const test = testWithSite();
const DATA = Buffer.from('123456789');
/** The check values of these algorithms, for that text. */
const CHECKSUMS = {
  crc32: Buffer.from('cbf43926', 'hex').toString('base64'),
  crc32c: Buffer.from('e3069283', 'hex').toString('base64'),
  crc64nvme: Buffer.from('ae8b14860a799888', 'hex').toString('base64'),
  sha1: digest('sha1', DATA, 'base64'),
  sha256: digest('sha256', DATA, 'base64'),
  sha512: digest('sha512', DATA, 'base64'),
  md5: digest('md5', DATA, 'base64'),
  // From xxHash's reference library.
  xxhash64: 'jLhB20DmroM=',
  xxhash3: 'ctyxi2ehff8=',
  xxhash128: 'MxGUd+3l3NXpcWQnaB1YYA==',
};
const TRAILER = `x-amz-checksum-crc32:${CHECKSUMS.crc32}`;

interface Framing {
  isSigned: boolean;
  trailer?: string;
  headers?: Record<string, string>;
  /** Changes the body after it is signed. */
  alter?: (body: string) => string;
}

/** Puts `DATA` in two chunks. */
async function putChunks(
  site: Site,
  path: string,
  { isSigned, trailer, headers, alter = (body) => body }: Framing,
) {
  const signingDate = new Date();
  const form = `STREAMING-${isSigned ? 'AWS4-HMAC-SHA256' : 'UNSIGNED'}-PAYLOAD${trailer ? '-TRAILER' : ''}`;
  const signed = await site.sign('PUT', path, {
    signingDate,
    headers: {
      'x-amz-content-sha256': form,
      'x-amz-decoded-content-length': String(DATA.length),
      ...(trailer && { 'x-amz-trailer': trailer.split(':')[0] }),
      ...headers,
    },
  });
  const [, scope, seed] = /Credential=\w+\/([^,]+),.*Signature=(\w+)/.exec(signed.authorization);
  let previous = seed;
  const signNext = async (kind: string, ...hashes: string[]) => {
    const text = [`AWS4-HMAC-SHA256-${kind}`, signed['x-amz-date'], scope, previous, ...hashes].join('\n');
    previous = await site.signer.sign(text, { signingDate });
    return previous;
  };
  let body = '';
  for (const chunk of ['1234', '56789', '']) {
    const signature = await signNext('PAYLOAD', digest('sha256', ''), digest('sha256', chunk));
    body += `${chunk.length}${isSigned ? `;chunk-signature=${signature}` : ''}\r\n${chunk && `${chunk}\r\n`}`;
  }
  if (trailer) body += `${trailer}\r\n`;
  if (trailer && isSigned)
    body += `x-amz-trailer-signature:${await signNext('TRAILER', digest('sha256', `${trailer}\n`))}\r\n`;
  return answerTo(site.begin('PUT', path, signed).end(alter(`${body}\r\n`)));
}

test('each checksum is checked before the commit, and kept', async ({ site, Bucket, store }) => {
  for (const [name, value] of Object.entries(CHECKSUMS)) {
    const [path, headers] = [`/${Bucket}/${name}`, { [`x-amz-checksum-${name}`]: value }];
    expect((await site.send('PUT', path, { headers, body: DATA })).headers).toMatchObject(headers);
    expect((await site.send('PUT', path, { headers, body: 'other' })).code).toBe('BadDigest');
    await expectObject(store, path.slice(1), DATA);

    const mode = { 'x-amz-checksum-mode': 'ENABLED' };
    expect((await site.send('GET', path, { headers: mode })).headers).toMatchObject(headers);
    const ranged = await site.send('GET', path, { headers: { ...mode, range: 'bytes=1-' } });
    expect(ranged.headers).not.toHaveProperty(`x-amz-checksum-${name}`);
  }
});

test('a body that is not what its MD5 or its signature says is not stored, at any size', async ({
  site,
  Bucket,
  store,
}) => {
  for (const body of [Buffer.alloc(0), DATA, randomBytes(9 * MIB)]) {
    const put = async (headers) => (await site.send('PUT', `/${Bucket}/k`, { headers, body })).code;
    expect(await put({ 'content-md5': digest('md5', 'other', 'base64') })).toBe('BadDigest');
    expect(await put({ 'x-amz-content-sha256': digest('sha256', 'other') })).toBe(
      'XAmzContentSHA256Mismatch',
    );
  }
  expect((await site.send('PUT', `/${Bucket}/k`, { headers: { 'content-md5': 'abc' } })).code).toBe(
    'InvalidDigest',
  );
  expect(await keysOf(store, { prefix: Bucket })).toEqual([]);
});

test('an unsigned payload is taken with its MD5', async ({ site, Bucket, store }) => {
  const headers = {
    'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
    'content-md5': digest('md5', DATA, 'base64'),
  };
  await site.send('PUT', `/${Bucket}/k`, { headers, body: DATA });
  await expectObject(store, `${Bucket}/k`, DATA);
});

test("the framing of the JavaScript SDK's streams is taken off", async ({ s3, Bucket, store }) => {
  const pieces = Array.from({ length: 20 }, () => randomBytes(70_000));
  const Body = Readable.from(pieces, { objectMode: false });
  await s3.putObject({ Bucket, Key: 'k', Body, ContentLength: 1_400_000, ContentEncoding: 'gzip' });
  await expectObject(store, `${Bucket}/k`, Buffer.concat(pieces));
  expect((await s3.headObject({ Bucket, Key: 'k' })).ContentEncoding).toBe('gzip');
});

test('chunks are unframed, signed or not, and with Content-Encoding or without', async ({ site, Bucket }) => {
  for (const framing of [
    { isSigned: true },
    { isSigned: true, trailer: TRAILER },
    { isSigned: false, trailer: TRAILER },
  ]) {
    for (const headers of [{}, { 'content-encoding': 'gzip,aws-chunked' }]) {
      expect((await putChunks(site, `/${Bucket}/k`, { ...framing, headers })).status).toBe(200);
      const got = await site.send('GET', `/${Bucket}/k`);
      expect([got.text, got.headers['content-encoding']]).toEqual([
        `${DATA}`,
        headers['content-encoding'] && 'gzip',
      ]);
    }
  }
});

test('chunks that are altered, dropped or wrongly summed are not stored', async ({ site, Bucket, store }) => {
  const wrong = 'x-amz-checksum-crc32:AAAAAA==';
  const cases: [Framing, string][] = [
    [{ isSigned: true, alter: (body) => body.replace('\n1234\r', '\n4321\r') }, 'SignatureDoesNotMatch'],
    [{ isSigned: true, alter: (body) => body.slice(body.indexOf('\n5;') + 1) }, 'SignatureDoesNotMatch'],
    [{ isSigned: true, alter: (body) => body.replace(/;chunk-signature=\w+/g, '') }, 'SignatureDoesNotMatch'],
    [{ isSigned: true, alter: (body) => body.slice(0, body.indexOf('\n0;') + 1) }, 'IncompleteBody'],
    [{ isSigned: true, headers: { 'x-amz-decoded-content-length': '10' } }, 'IncompleteBody'],
    [
      { isSigned: true, trailer: TRAILER, alter: (body) => body.replace(TRAILER, wrong) },
      'SignatureDoesNotMatch',
    ],
    [{ isSigned: true, trailer: wrong }, 'BadDigest'],
    [{ isSigned: false, trailer: wrong }, 'BadDigest'],
    [
      { isSigned: false, trailer: TRAILER, alter: (body) => body.replace(TRAILER, '') },
      'MalformedTrailerError',
    ],
    [
      { isSigned: false, trailer: TRAILER, headers: { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' } },
      'IncompleteBody',
    ],
  ];
  const codes = [];
  for (const [framing] of cases) codes.push((await putChunks(site, `/${Bucket}/k`, framing)).code);
  expect(codes).toEqual(cases.map(([, code]) => code));
  expect(await keysOf(store, { prefix: Bucket })).toEqual([]);
});

test('a list of keys to delete is checked against its checksum too', async ({ site, s3, Bucket }) => {
  await s3.putObject({ Bucket, Key: 'k', Body: 'kept' });
  const body = '<Delete><Object><Key>k</Key></Object></Delete>';
  const headers = { 'x-amz-checksum-crc32': CHECKSUMS.crc32 };
  expect((await site.send('POST', `/${Bucket}?delete`, { headers, body })).code).toBe('BadDigest');
  expect(await site.text(Bucket, 'k')).toBe('kept');
  await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: 'k' }] } });
  expect(await refusal(s3.getObject({ Bucket, Key: 'k' }))).toBe('404 NoSuchKey');
});

test('a client is asked for its body only once the request is known to be allowed', async ({
  site,
  Bucket,
}) => {
  const put = async (path: string) => {
    const signed = await site.sign('PUT', path, { body: DATA });
    const started = site.begin('PUT', path, { ...signed, expect: '100-continue', 'content-length': '9' });
    let wasAsked = false;
    started.once('continue', () => {
      wasAsked = true;
      started.end(DATA);
    });
    return [(await answerTo(started)).status, wasAsked];
  };
  expect(await put('/absent/k')).toEqual([404, false]);
  expect(await put(`/${Bucket}/k`)).toEqual([200, true]);
});
