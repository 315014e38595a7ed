import { randomBytes } from 'node:crypto';
import { describe, expect } from 'vitest';
import { readJson } from '../../harness/cluster.js';
import { expectObject, fingerprint } from '../../harness/objects.js';
import { changeOf, Wire } from '../../operations/wire.js';
import { digest, MIB, refusal, Site, testWithSite } from './site.js';

const test = testWithSite();
const Key = 'k';

describe('objects', () => {
  test('what S3 puts, the SDK reads, with the headers as attributes', async ({ s3, Bucket, store }) => {
    const Body = randomBytes(9 * MIB + 1);
    const described = { ContentType: 'image/png', CacheControl: 'max-age=5', Metadata: { mtime: '17.5' } };
    const { ETag } = await s3.putObject({ Bucket, Key, Body, ...described });
    expect(ETag).toBe(`"${digest('md5', Body)}"`);

    const got = await s3.getObject({ Bucket, Key });
    expect(got).toMatchObject({ ...described, ETag, ContentLength: Body.length });
    expect(fingerprint(await got.Body.transformToByteArray())).toBe(fingerprint(Body));
    await expectObject(store, `${Bucket}/k`, Body);
    expect((await store.stat(`${Bucket}/k`)).attributes).toEqual({
      'content-type': 'image/png',
      'cache-control': 'max-age=5',
      'x-amz-meta-mtime': '17.5',
    });
  });

  test('bytes that the SDK changed get an ETag that is no MD5, and no checksum', async ({
    s3,
    Bucket,
    store,
  }) => {
    await s3.putObject({ Bucket, Key, Body: 'one', ContentType: 'text/plain' });
    await store.append(`${Bucket}/k`, ' two');
    const head = await s3.headObject({ Bucket, Key, ChecksumMode: 'ENABLED' });
    expect(head).toMatchObject({ ETag: expect.stringMatching(/^"stamp-\d+"$/), ContentType: 'text/plain' });
    expect(head.ChecksumCRC32).toBeUndefined();

    await s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet: [{ Key: 'a', Value: 'b' }] } });
    await s3.headObject({ Bucket, Key, IfMatch: head.ETag });
    await store.append(`${Bucket}/k`, ' three');
    expect(await refusal(s3.getObject({ Bucket, Key, IfMatch: head.ETag }))).toBe('412 PreconditionFailed');
  });

  test('a recorded time or hash is shown only while it holds, and no copy revives it', async ({
    s3,
    Bucket,
    store,
  }) => {
    const md5chksum = digest('md5', 'old', 'base64');
    const Metadata = {
      mtime: '17',
      md5chksum,
      's3cmd-attrs': `atime:17/gid:0/md5:${digest('md5', 'old')}/mode:33152/mtime:17`,
      colour: 'red',
    };
    const lasting = { 's3cmd-attrs': 'gid:0/mode:33152', colour: 'red' };
    const shown = async (Key: string) => (await s3.headObject({ Bucket, Key })).Metadata;
    await s3.putObject({ Bucket, Key, Body: 'old', Metadata });
    expect(await shown(Key)).toEqual(Metadata);

    await store.write(`${Bucket}/k`, 0, 'new');
    expect(await shown(Key)).toEqual(lasting);
    const copy = { Bucket, Key, CopySource: `${Bucket}/k` };
    await s3.copyObject({ ...copy, Key: 'copy' });
    await s3.copyObject({ ...copy, TaggingDirective: 'REPLACE' });
    expect([await shown('copy'), await shown(Key)]).toEqual([lasting, lasting]);

    await s3.copyObject({ ...copy, MetadataDirective: 'REPLACE', Metadata: { mtime: '18' } });
    await s3.deleteObjectTagging({ Bucket, Key });
    expect(await shown(Key)).toEqual({ mtime: '18' });
    await store.append(`${Bucket}/k`, '!');
    expect(await shown(Key)).toEqual({});

    // As release 0.2.0 copied a changed object.
    const attributes = { 'x-amz-meta-mtime': '17', 'x-amz-meta-md5chksum': md5chksum };
    await store.put(`${Bucket}/k`, 'new', { attributes, computed: { etag: digest('md5', 'new') } });
    expect(await shown(Key)).toEqual({});
  });

  test('an object whose attributes do not open is served without them, and such an upload is given up', async ({
    cluster,
    site,
    s3,
    Bucket,
    store,
  }) => {
    const wire = new Wire(cluster);
    const submitUnopenable = async (operation: object, fields = {}) => {
      const change = changeOf(`${Bucket}/k`, await wire.newAttempt(), operation);
      await wire.call(1, 'submit', { ...change, ...fields, sealed: 'A'.repeat(128) });
    };
    await s3.putObject({ Bucket, Key, Body: 'bytes', Metadata: { m: '1' } });
    await submitUnopenable({ kind: 'label', computedStamp: (await store.stat(`${Bucket}/k`)).stamp });
    const got = await s3.getObject({ Bucket, Key });
    expect([await got.Body.transformToString(), got.Metadata, got.MissingMeta]).toEqual(['bytes', {}, 1]);
    await s3.copyObject({ Bucket, Key: 'copy', CopySource: `${Bucket}/k` });
    expect(await site.text(Bucket, 'copy')).toBe('bytes');
    await s3.deleteObject({ Bucket, Key });

    await submitUnopenable({ kind: 'begin', expiresAfterEpochs: 1000 }, { slot: ['upload', 0] });
    const [{ UploadId }] = (await s3.listMultipartUploads({ Bucket })).Uploads;
    const upload = { Bucket, Key, UploadId };
    expect(await refusal(s3.uploadPart({ ...upload, PartNumber: 1, Body: 'x' }))).toBe('404 NoSuchUpload');
    await s3.abortMultipartUpload(upload);
  });

  test('a header that a write would not honour is refused, and changes nothing', async ({
    site,
    s3,
    Bucket,
  }) => {
    await s3.putObject({ Bucket, Key, Body: 'whole' });
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key });
    const [object, part] = [`PUT /${Bucket}/k`, `PUT /${Bucket}/k?uploadId=${UploadId}&partNumber=1`];
    const deletion = '<Delete><Object><Key>k</Key></Object></Delete>';
    const outcomes = [];
    const cases: [line: string, headers: Record<string, string>, body?: string][] = [
      [object, { 'content-range': 'bytes 0-3/5' }, 'part'],
      [part, { 'content-range': 'bytes 0-3/5' }, 'part'],
      [object, { range: 'bytes=0-3' }, 'part'],
      [`DELETE /${Bucket}/k`, { range: 'bytes=0-3' }],
      [object, { 'transfer-encoding': 'gzip, chunked' }, 'part'],
      [object, { 'x-http-method-override': 'PATCH' }, 'part'],
      [object, { 'if-unmodified-since': 'yesterday' }, 'part'],
      [object, { 'x-amz-copy-source-if-match': '"other"' }],
      [`PUT /${Bucket}/copy`, { 'x-amz-copy-source': `${Bucket}/k` }, 'a body'],
      [`POST /${Bucket}/k?uploads`, { 'x-amz-copy-source': `${Bucket}/k` }],
      [`POST /${Bucket}?delete`, { 'if-match': '"other"' }, deletion],
      [`DELETE /${Bucket}/k?uploadId=${UploadId}`, { 'if-match': '"other"' }],
      [part, { 'if-none-match': '*' }, 'part'],
      [`${object}?Content-MD5=${encodeURIComponent(digest('md5', 'other', 'base64'))}`, {}, 'part'],
    ];
    for (const [line, headers, body] of cases) {
      const [method, target] = line.split(' ');
      outcomes.push([line, headers, (await site.send(method, target, { headers, body })).status]);
    }
    expect(outcomes).toEqual(cases.map(([line, headers]) => [line, headers, 400]));
    await site.send('POST', `/${Bucket}?delete`, { body: deletion.replace('</Key>', '</Key><ETag/>') });
    expect(await site.text(Bucket, Key)).toBe('whole');
  });

  test('a condition counts, however many headers come before it', async ({ site, Bucket }) => {
    const padding = Object.fromEntries(Array.from({ length: 2500 }, (_, n) => [`h${n}`, '']));
    const unsigned = { ...padding, 'if-match': '"other"' };
    const headers = { 'content-length': '0' };
    expect((await site.send('PUT', `/${Bucket}/k`, { headers, unsigned })).code).toBe('NoSuchKey');
  });

  test('an attribute that is no valid header cannot spoil an answer', async ({ site, Bucket, store }) => {
    const attributes = {
      'content-type': 'a/b\r\nx-injected: 1',
      'content-disposition': 'attachment; filename="Æther 雪.txt"',
      'content-length': '999',
      'set-cookie': 'a=b',
      'x-amz-meta-two words': 'x',
      'x-amz-meta-snow': '雪',
    };
    await store.put(`${Bucket}/k`, 'abc', {
      attributes,
      computed: { etag: 'x\n', 'x-amz-checksum-crc32': '?' },
    });
    const { headers, text } = await site.send('GET', `/${Bucket}/k`, {
      headers: { 'x-amz-checksum-mode': 'ENABLED' },
    });
    expect(text).toBe('abc');
    expect(Object.keys(headers).filter((name) => /inject|cookie|two|checksum/.test(name))).toEqual([]);
    expect(Buffer.from(headers['content-disposition'], 'latin1').toString()).toBe(
      attributes['content-disposition'],
    );
    expect(headers).toMatchObject({
      'x-amz-meta-snow': '=?UTF-8?B?6Zuq?=',
      etag: expect.stringMatching(/^"stamp/),
    });
  });

  test('a key is text, whatever it looks like', async ({ site, s3, Bucket }) => {
    const keys = [
      ' 007 ',
      '%41',
      '/',
      '<a>&amp;"',
      'a\r\nb',
      'a+b c?d#e',
      'a//b/',
      'k'.repeat(1024),
      'Æ/雪😀',
    ];
    for (const Key of keys) await s3.putObject({ Bucket, Key, Body: Key });
    for (const Key of keys) expect(await site.text(Bucket, Key)).toBe(Key);
    expect((await s3.listObjectsV2({ Bucket })).Contents.map(({ Key }) => Key)).toEqual(keys);

    const { Deleted } = await s3.deleteObjects({ Bucket, Delete: { Objects: keys.map((Key) => ({ Key })) } });
    expect(Deleted.map(({ Key }) => Key)).toEqual(keys);
    expect((await s3.listObjectsV2({ Bucket })).KeyCount).toBe(0);
    expect(await refusal(s3.putObject({ Bucket, Key: 'k'.repeat(1025), Body: '' }))).toBe(
      '400 KeyTooLongError',
    );
  });

  test('dots in a path do not lead out of the bucket', async ({ site, Bucket, store }) => {
    await site.send('PUT', `/${Bucket}/../other/./k`, { body: 'here' });
    await expectObject(store, `${Bucket}/../other/./k`, 'here');
  });

  test('a missing key is told from a missing bucket', async ({ s3, Bucket }) => {
    expect(await refusal(s3.getObject({ Bucket, Key }))).toBe('404 NoSuchKey');
    expect(await refusal(s3.getObject({ Bucket: 'absent', Key }))).toBe('404 NoSuchBucket');
    expect(await refusal(s3.putObject({ Bucket: 'absent', Key, Body: '' }))).toBe('404 NoSuchBucket');
    expect(await refusal(s3.deleteObject({ Bucket: 'absent', Key }))).toBe('404 NoSuchBucket');
    expect((await s3.deleteObject({ Bucket, Key })).$metadata.httpStatusCode).toBe(204);
  });

  test('a vector is not listed, served as bytes or deleted', async ({ s3, Bucket, store }) => {
    await store.createVector(`${Bucket}/k`, { length: 3, limit: 10 });
    expect(await refusal(s3.getObject({ Bucket, Key }))).toBe('403 InvalidObjectState');
    expect(await refusal(s3.deleteObject({ Bucket, Key }))).toBe('403 InvalidObjectState');
    const { Errors } = await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key }] } });
    expect(Errors).toMatchObject([{ Key, Code: 'InvalidObjectState' }]);
    await expect(s3.deleteBucket({ Bucket })).rejects.toThrow(`the vector "${Bucket}/k"`);

    await s3.putObject({ Bucket, Key: 'l', Body: '' });
    expect(await s3.listObjectsV2({ Bucket, MaxKeys: 1 })).toMatchObject({
      Contents: [{ Key: 'l' }],
      IsTruncated: false,
    });
  });

  test('a query overrides the headers of an answer', async ({ s3, Bucket }) => {
    await s3.putObject({ Bucket, Key, Body: 'x', ContentType: 'a/b', ContentLanguage: 'en' });
    const got = await s3.getObject({
      Bucket,
      Key,
      ResponseContentType: 'c/d',
      ResponseContentDisposition: 'inline',
    });
    expect(got).toMatchObject({ ContentType: 'c/d', ContentDisposition: 'inline', ContentLanguage: 'en' });
  });

  test('tags change and the rest of the object stays', async ({ s3, Bucket }) => {
    const { ETag } = await s3.putObject({
      Bucket,
      Key,
      Body: 'x',
      Tagging: 'a=1&b%26=%3D',
      Metadata: { m: 'n' },
    });
    expect((await s3.getObjectTagging({ Bucket, Key })).TagSet).toEqual([
      { Key: 'a', Value: '1' },
      { Key: 'b&', Value: '=' },
    ]);
    const TagSet = Array.from({ length: 10 }, (_, n) => ({
      Key: `${n}${'雪'.repeat(127)}`,
      Value: '雪'.repeat(256),
    }));
    await s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet } });
    expect((await s3.getObjectTagging({ Bucket, Key })).TagSet).toEqual(TagSet);
    const tooMany = { TagSet: [...TagSet, { Key: 'z', Value: '' }] };
    expect(await refusal(s3.putObjectTagging({ Bucket, Key, Tagging: tooMany }))).toBe('400 InvalidTag');
    expect(await s3.headObject({ Bucket, Key })).toMatchObject({ ETag, Metadata: { m: 'n' }, TagCount: 10 });
    await s3.deleteObjectTagging({ Bucket, Key });
    expect((await s3.getObjectTagging({ Bucket, Key })).TagSet).toEqual([]);
  });
});

describe('reads', () => {
  test('a range is cut off at the end, and one that starts there is refused', async ({ site, Bucket }) => {
    await site.send('PUT', `/${Bucket}/k`, { body: '0123456789' });
    const read = async (range: string) => {
      const { status, headers, text, code } = await site.send('GET', `/${Bucket}/k`, { headers: { range } });
      return `${status} ${headers['content-range']} ${code ?? text}`;
    };
    expect(await read('bytes=2-4')).toBe('206 bytes 2-4/10 234');
    expect(await read('bytes=8-99999999999999999999')).toBe('206 bytes 8-9/10 89');
    expect(await read('bytes=-3')).toBe('206 bytes 7-9/10 789');
    expect(await read('bytes=-30')).toBe('206 bytes 0-9/10 0123456789');
    for (const range of ['bytes=10-', 'bytes=11-12', 'bytes=-0', 'bytes=99999999999999999999-']) {
      expect(await read(range)).toBe('416 bytes */10 InvalidRange');
    }
    for (const range of ['bytes=4-2', 'bytes=0-1,3-4', 'lines=1-2']) {
      expect(await read(range)).toBe('200 undefined 0123456789');
    }
  });

  test('conditions decide as HTTP says, and an ETag outranks a date', async ({ site, Bucket }) => {
    await site.send('PUT', `/${Bucket}/k`, { body: 'abc' });
    const { etag, 'last-modified': modified } = (await site.send('HEAD', `/${Bucket}/k`)).headers;
    const past = new Date(0).toUTCString();
    const status = async (headers) => (await site.send('GET', `/${Bucket}/k`, { headers })).status;
    expect(await status({ 'if-none-match': `"other", ${etag}` })).toBe(304);
    expect(await status({ 'if-modified-since': modified })).toBe(304);
    expect(await status({ 'if-modified-since': modified, 'if-none-match': '"other"' })).toBe(200);
    expect(await status({ 'if-unmodified-since': past })).toBe(412);
    expect(await status({ 'if-unmodified-since': past, 'if-match': etag })).toBe(200);
    expect(await status({ 'if-match': '"other"', range: 'bytes=50-' })).toBe(412);
    expect(await status({ 'if-range': etag, range: 'bytes=1-' })).toBe(206);
    expect(await status({ 'if-range': '"other"', range: 'bytes=1-' })).toBe(200);
  });

  test("a range's bytes and headers are of one version, while the key is replaced", async ({
    site,
    Bucket,
  }) => {
    const bodies = ['aaaa', 'bbbbbbbb', 'cccccccccccc'];
    await site.send('PUT', `/${Bucket}/k`, { body: bodies[0] });
    const writing = (async () => {
      for (let round = 1; round < 30; round++)
        await site.send('PUT', `/${Bucket}/k`, { body: bodies[round % 3] });
    })();
    for (let round = 0; round < 30; round++) {
      const { headers, text, code } = await site.send('GET', `/${Bucket}/k`, {
        headers: { range: 'bytes=-2' },
      });
      if (code === 'SlowDown') continue;
      const body = bodies.find((one) => headers.etag === `"${digest('md5', one)}"`);
      const { length } = body;
      expect([text, headers['content-range']]).toEqual([
        body.slice(-2),
        `bytes ${length - 2}-${length - 1}/${length}`,
      ]);
    }
    await writing;
  });
});

describe('conditional writes', () => {
  test('If-Match to a missing key is NoSuchKey, and writes nothing', async ({ s3, Bucket }) => {
    expect(await refusal(s3.putObject({ Bucket, Key, Body: 'x', IfMatch: '"abc"' }))).toBe('404 NoSuchKey');
    expect((await s3.listObjectsV2({ Bucket })).KeyCount).toBe(0);
  });

  test('of those that race through two gateways, exactly one wins', async ({ site, cluster, Bucket }) => {
    const clients = [site.s3, (await Site.open(cluster)).s3];
    const race = async (round: string, condition: object) => {
      const bodies = Array.from({ length: 8 }, (_, n) => `${round} ${n}`);
      const results = await Promise.allSettled(
        bodies.map((Body, n) => clients[n % 2].putObject({ Bucket, Key, Body, ...condition })),
      );
      const losses = results.flatMap((result) => (result.status === 'rejected' ? [result.reason.name] : []));
      expect(losses).toEqual(Array(7).fill('PreconditionFailed'));
      const winner = results.findIndex(({ status }) => status === 'fulfilled');
      expect(await site.text(Bucket, Key)).toBe(bodies[winner]);
      return results[winner].value.ETag;
    };
    await race('replace', { IfMatch: await race('create', { IfNoneMatch: '*' }) });
  });

  test('a list of keys to delete arrives whole, however many chunks it takes', async ({ s3, Bucket }) => {
    const Objects = Array.from({ length: 300 }, (_, index) => ({ Key: String(index).padStart(1000, 'k') }));
    expect((await s3.deleteObjects({ Bucket, Delete: { Objects } })).Deleted).toEqual(Objects);
  });

  test('a delete on a condition spares another version', async ({ site, s3, Bucket }) => {
    const { ETag } = await s3.putObject({ Bucket, Key, Body: 'x' });
    expect(await refusal(s3.deleteObject({ Bucket, Key, IfMatch: '"other"' }))).toBe(
      '412 PreconditionFailed',
    );
    const Objects = [{ Key, ETag: '"other"' }, { Key, VersionId: 'v2' }, { Key: 'absent' }];
    const { Errors, Deleted } = await s3.deleteObjects({ Bucket, Delete: { Objects, Quiet: true } });
    expect([Errors.map(({ Code }) => Code), Deleted]).toEqual([
      ['PreconditionFailed', 'InvalidArgument'],
      undefined,
    ]);
    expect(await site.text(Bucket, Key)).toBe('x');
    await s3.deleteObject({ Bucket, Key, IfMatch: ETag });
    expect(await refusal(s3.getObject({ Bucket, Key }))).toBe('404 NoSuchKey');
  });
});

describe('copies', () => {
  test('a copy keeps metadata and tags, unless it replaces them', async ({ site, s3, Bucket }) => {
    const { ETag } = await s3.putObject({
      Bucket,
      Key: 'a b%',
      Body: 'x',
      Metadata: { m: '1' },
      Tagging: 't=1',
    });
    const copy = { Bucket, Key, CopySource: `${Bucket}/a%20b%25`, Metadata: { n: '2' } };
    expect((await s3.copyObject(copy)).CopyObjectResult.ETag).toBe(ETag);
    expect(await s3.headObject({ Bucket, Key })).toMatchObject({ Metadata: { m: '1' }, TagCount: 1 });
    await s3.copyObject({ ...copy, MetadataDirective: 'REPLACE', TaggingDirective: 'REPLACE' });
    const { Metadata, TagCount } = await s3.headObject({ Bucket, Key });
    expect([Metadata, TagCount, await site.text(Bucket, Key)]).toEqual([{ n: '2' }, undefined, 'x']);
    expect(await refusal(s3.copyObject({ ...copy, CopySourceIfNoneMatch: ETag }))).toBe(
      '412 PreconditionFailed',
    );
    expect(await refusal(s3.copyObject({ ...copy, IfNoneMatch: '*' }))).toBe('412 PreconditionFailed');
  });

  test('a copy onto itself changes the metadata and leaves the bytes alone', async ({
    s3,
    Bucket,
    store,
  }) => {
    const { ETag } = await s3.putObject({ Bucket, Key, Body: 'x', Metadata: { m: '1' } });
    const { stamp } = await store.stat(`${Bucket}/k`);
    const copy = { Bucket, Key, CopySource: `${Bucket}/k`, Metadata: { m: '2' } };
    expect(await refusal(s3.copyObject(copy))).toBe('400 InvalidRequest');
    await s3.copyObject({ ...copy, MetadataDirective: 'REPLACE' });
    expect(await s3.headObject({ Bucket, Key })).toMatchObject({ ETag, Metadata: { m: '2' } });
    expect((await store.stat(`${Bucket}/k`)).stamp).toBe(stamp);

    const { CopyObjectResult } = await s3.copyObject({ ...copy, ChecksumAlgorithm: 'SHA256' });
    expect(CopyObjectResult.ChecksumSHA256).toBe(digest('sha256', 'x', 'base64'));
  });
});

describe('storage classes', () => {
  const Body = randomBytes(10_000);
  const StorageClass = 'STANDARD_IA';

  test('STANDARD_IA is compact, and is reported even if the object is too small to gain', async ({
    s3,
    Bucket,
    store,
  }) => {
    await s3.putObject({ Bucket, Key: 'large', Body, StorageClass });
    await s3.putObject({ Bucket, Key: 'plain', Body });
    await store.put(`${Bucket}/sdk`, Body, { compact: true });
    await s3.putObject({ Bucket, Key: 'small', Body: 'x', StorageClass });
    const seen = [];
    for (const { Key, StorageClass: listed } of (await s3.listObjectsV2({ Bucket })).Contents) {
      const answers = await Promise.all([
        s3.getObjectAttributes({ Bucket, Key, ObjectAttributes: ['StorageClass'] }),
        s3.headObject({ Bucket, Key }),
        s3.getObject({ Bucket, Key }),
      ]);
      const { compact } = await store.stat(`${Bucket}/${Key}`);
      seen.push([compact, listed, ...answers.map((answer) => answer.StorageClass)]);
    }
    const reported = Array(4).fill(StorageClass);
    expect(seen).toEqual([
      [true, ...reported],
      [false, 'STANDARD', 'STANDARD', undefined, undefined],
      [true, ...reported],
      [false, ...reported],
    ]);
  });

  test('a copy has the class that it names, and one onto itself otherwise keeps its own', async ({
    s3,
    Bucket,
    store,
  }) => {
    const { ETag } = await s3.putObject({ Bucket, Key, Body });
    const copied = async (fields) => {
      const copy = { Bucket, Key, CopySource: `${Bucket}/k`, ...fields };
      expect((await s3.copyObject(copy)).CopyObjectResult.ETag).toBe(ETag);
      const { compact, stamp } = await store.stat(`${Bucket}/${copy.Key}`);
      expect((await s3.headObject(copy)).StorageClass).toBe(compact ? StorageClass : undefined);
      return { compact, stamp };
    };
    const first = await copied({ StorageClass });
    expect(first.compact).toBe(true);
    for (const fields of [{ MetadataDirective: 'REPLACE' }, { StorageClass }])
      expect(await copied(fields)).toEqual(first);
    expect((await copied({ ChecksumAlgorithm: 'SHA256' })).compact).toBe(true);
    expect((await copied({ Key: 'other' })).compact).toBe(false);
    expect((await copied({ StorageClass: 'STANDARD' })).compact).toBe(false);
  });

  test('under a compact config, STANDARD is like no class at all', async ({ cluster, Bucket, store }) => {
    const { s3 } = await Site.open(cluster, {
      configs: [{ ...readJson(cluster.clientConfig), compact: true }],
    });
    await s3.putObject({ Bucket, Key, Body, StorageClass: 'STANDARD' });
    expect((await store.stat(`${Bucket}/k`)).compact).toBe(true);
    await store.put(`${Bucket}/k`, Body);
    await s3.copyObject({ Bucket, Key, CopySource: `${Bucket}/k`, StorageClass: 'STANDARD' });
    expect((await store.stat(`${Bucket}/k`)).compact).toBe(false);
  });
});

describe('server-side encryption', () => {
  const asked = { ServerSideEncryption: 'AES256' } as const;

  test('AES256 is echoed by each call that makes or reads the object', async ({ s3, Bucket }) => {
    const answers: object[] = [await s3.putObject({ Bucket, Key, Body: 'x', ...asked })];
    answers.push(await s3.headObject({ Bucket, Key }), await s3.getObject({ Bucket, Key }));
    const copy = { Bucket, Key: 'copy', CopySource: `${Bucket}/k` };
    answers.push(await s3.copyObject({ ...copy, ...asked }), await s3.headObject(copy));

    const begun = await s3.createMultipartUpload({ Bucket, Key: 'parts', ...asked });
    const upload = { Bucket, Key: 'parts', UploadId: begun.UploadId };
    answers.push(begun, await s3.uploadPartCopy({ ...copy, ...upload, PartNumber: 2 }));
    const part = await s3.uploadPart({ ...upload, PartNumber: 1, Body: 'x' });
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag: part.ETag }] };
    answers.push(part, await s3.completeMultipartUpload({ ...upload, MultipartUpload }));
    answers.push(await s3.headObject(upload));
    expect(answers).toMatchObject(Array(10).fill(asked));

    await s3.copyObject(copy);
    expect((await s3.headObject(copy)).ServerSideEncryption).toBeUndefined();
  });

  test('AES256 is never written or shown at secrecy 0, even under a config that allows that', async ({
    cluster,
    links,
    Bucket,
    store,
  }) => {
    const { s3 } = await Site.open(cluster, { configs: [links.config] });
    await s3.putObject({ Bucket, Key, Body: 'x', ...asked });
    await store.append(`${Bucket}/k`, 'y', { secrecy: 0 });
    expect((await s3.headObject({ Bucket, Key })).ServerSideEncryption).toBeUndefined();
    await s3.copyObject({ Bucket, Key, CopySource: `${Bucket}/k`, ...asked });
    expect((await store.stat(`${Bucket}/k`)).secrecy).toBe(1);

    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, ...asked });
    await links.cutOnly(((await store.status()).leader % 3) + 1);
    await s3.putObject({ Bucket, Key: 'open', Body: 'x' });
    const refusals = await Promise.all([
      refusal(s3.putObject({ Bucket, Key, Body: 'x', ...asked })),
      refusal(s3.uploadPart({ Bucket, Key, UploadId, PartNumber: 1, Body: 'x' })),
    ]);
    expect(refusals).toEqual(Array(2).fill('503 ServiceUnavailable'));
  });
});
