import { randomBytes } from 'node:crypto';
import type { S3 } from '@aws-sdk/client-s3';
import { expect } from 'vitest';
import { readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { expectObject, fingerprint } from '../../harness/objects.js';
import { digest, MIB, refusal, Site, testWithSite } from './site.js';

const test = testWithSite();
const Key = 'k';
const [FIRST, LAST] = [randomBytes(5 * MIB + 1), randomBytes(1000)];
const WHOLE = Buffer.concat([FIRST, LAST]);

async function begin(s3: S3, options) {
  const { Bucket, Key, UploadId } = await s3.createMultipartUpload({ Key: 'k', ...options });
  const upload = { Bucket, Key, UploadId };
  return {
    upload,
    async send(PartNumber: number, Body: Buffer | string, more = {}, client = s3) {
      const { $metadata: _, ...part } = await client.uploadPart({ ...upload, PartNumber, Body, ...more });
      return { PartNumber, ...part };
    },
    complete: (Parts: object[], more = {}, client = s3) =>
      client.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, ...more }),
  };
}

test('parts come in any order, twice, and through a gateway that did not see the start', async ({
  site,
  s3,
  cluster,
  Bucket,
  store,
}) => {
  const { upload, send, complete } = await begin(s3, { Bucket, ContentType: 'a/b', Tagging: 't=1' });
  const [last] = await Promise.all([send(9, LAST), send(3, 'replaced'), send(5, 'left out')]);
  await site.gateway.close();

  const other = (await Site.open(cluster)).s3;
  const first = await send(3, FIRST, {}, other);
  const page = await other.listParts({ ...upload, MaxParts: 2 });
  expect(page).toMatchObject({
    IsTruncated: true,
    Parts: [{ ETag: first.ETag, Size: FIRST.length }, { PartNumber: 5 }],
  });
  const rest = await other.listParts({ ...upload, PartNumberMarker: page.NextPartNumberMarker });
  expect(rest).toMatchObject({ IsTruncated: false, Parts: [{ PartNumber: 9 }] });

  const { ETag } = await complete([first, last], {}, other);
  expect(ETag).toBe(`"${digest('md5', Buffer.from(digest('md5', FIRST) + digest('md5', LAST), 'hex'))}-2"`);
  expect(await other.headObject({ Bucket, Key })).toMatchObject({ ETag, ContentType: 'a/b', TagCount: 1 });
  await expectObject(store, `${Bucket}/k`, WHOLE);

  const second = await other.getObject({ Bucket, Key, PartNumber: 2 });
  expect(second).toMatchObject({
    PartsCount: 2,
    ContentRange: `bytes ${FIRST.length}-${WHOLE.length - 1}/${WHOLE.length}`,
  });
  expect(fingerprint(await second.Body.transformToByteArray())).toBe(fingerprint(LAST));
  expect(await refusal(other.getObject({ Bucket, Key, PartNumber: 3 }))).toBe('400 InvalidPart');
});

test('a completion that is refused leaves the upload whole', async ({ site, s3, Bucket }) => {
  const { send, complete } = await begin(s3, { Bucket });
  const [one, two] = await Promise.all([send(1, 'one'), send(2, 'two')]);
  await s3.putObject({ Bucket, Key, Body: 'old' });
  expect(await refusal(complete([{ ...one, ETag: two.ETag }]))).toBe('400 InvalidPart');
  expect(await refusal(complete([{ ...one, PartNumber: 3 }]))).toBe('400 InvalidPart');
  expect(await refusal(complete([{ ...one, ChecksumCRC32: two.ChecksumCRC32 }]))).toBe('400 InvalidPart');
  expect(await refusal(complete([two, one]))).toBe('400 InvalidPartOrder');
  expect(await refusal(complete([one, two]))).toBe('400 EntityTooSmall');
  expect(await refusal(complete([]))).toBe('400 MalformedXML');
  expect(await refusal(complete([two], { MpuObjectSize: 4 }))).toBe('400 InvalidRequest');
  expect(await refusal(complete([two], { IfNoneMatch: '*' }))).toBe('412 PreconditionFailed');
  expect(await site.text(Bucket, Key)).toBe('old');
  await complete([two]);
  expect(await site.text(Bucket, Key)).toBe('two');
});

test('a completion can be repeated, even at once and on a condition, but not with other parts', async ({
  s3,
  Bucket,
}) => {
  const { send, complete } = await begin(s3, { Bucket });
  const [one, two] = await Promise.all([send(1, 'one'), send(2, 'two')]);
  const again = () => complete([one], { IfNoneMatch: '*' });
  const results = [...(await Promise.all([again(), again(), again()])), await again()];
  const { ETag } = await s3.headObject({ Bucket, Key });
  expect(results.map((result) => result.ETag)).toEqual(Array(4).fill(ETag));
  expect(await refusal(complete([two]))).toBe('404 NoSuchUpload');
});

test('an upload that is aborted takes no more parts', async ({ s3, Bucket }) => {
  const { upload, send, complete } = await begin(s3, { Bucket });
  const part = await send(1, 'one');
  expect(await refusal(s3.listParts({ ...upload, Key: 'other' }))).toBe('404 NoSuchUpload');
  await s3.abortMultipartUpload(upload);
  expect(await refusal(send(2, 'two'))).toBe('404 NoSuchUpload');
  expect(await refusal(complete([part]))).toBe('404 NoSuchUpload');
  expect(await refusal(s3.abortMultipartUpload({ ...upload, UploadId: 'no such id' }))).toBe(
    '404 NoSuchUpload',
  );
});

test('an abandoned upload expires with no gateway running', async ({ s3, cluster, Bucket }) => {
  const hasty = await Site.open(cluster, { uploadExpiryMs: 1000 });
  await begin(hasty.s3, { Bucket, Key: 'abandoned' });
  await begin(s3, { Bucket, Key: 'kept' });
  await hasty.gateway.close();
  await eventually(async () =>
    expect((await s3.listMultipartUploads({ Bucket })).Uploads).toMatchObject([{ Key: 'kept' }]),
  );
});

test('uploads are listed by key and age, in pages and in groups', async ({ s3, Bucket }) => {
  const ids = [];
  for (const Key of ['a', 'a', 'b/1', 'b/2', 'c'])
    ids.push((await begin(s3, { Bucket, Key })).upload.UploadId);
  const walk = async (Delimiter?: string) => {
    const found = [];
    for (let page: Awaited<ReturnType<S3['listMultipartUploads']>>; page?.IsTruncated ?? true; ) {
      const markers = { KeyMarker: page?.NextKeyMarker, UploadIdMarker: page?.NextUploadIdMarker };
      page = await s3.listMultipartUploads({ Bucket, Delimiter, MaxUploads: 1, ...markers });
      found.push(page.Uploads?.[0].UploadId ?? page.CommonPrefixes[0].Prefix);
    }
    return found;
  };
  expect(await walk()).toEqual(ids);
  expect(await walk('/')).toEqual([ids[0], ids[1], 'b/', ids[4]]);
});

test('a part is copied from a range that is spelt out and lies within the source', async ({
  site,
  s3,
  Bucket,
}) => {
  await s3.putObject({ Bucket, Key: 'source', Body: '0123456789' });
  const { upload, complete } = await begin(s3, { Bucket });
  const copy = (CopySourceRange: string) =>
    s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource: `${Bucket}/source`, CopySourceRange });
  for (const range of ['0-1024', 'bytes=2-', 'bytes=-2', 'bytes=5-2']) {
    expect(await refusal(copy(range)), range).toBe('400 InvalidArgument');
  }
  expect(await refusal(copy('bytes=2-10'))).toBe('416 InvalidRange');
  await complete([{ PartNumber: 1, ETag: (await copy('bytes=2-5')).CopyPartResult.ETag }]);
  expect(await site.text(Bucket, Key)).toBe('2345');
});

test('a full-object CRC of parts is that of the same bytes put whole', async ({ s3, Bucket }) => {
  const checked = { ChecksumAlgorithm: 'CRC32C' } as const;
  const { ChecksumCRC32C } = await s3.putObject({ Bucket, Key: 'whole', Body: WHOLE, ...checked });
  const { send, complete } = await begin(s3, { Bucket, ...checked, ChecksumType: 'FULL_OBJECT' });
  expect(await refusal(send(1, 'x', { ChecksumAlgorithm: 'SHA1' }))).toBe('400 InvalidRequest');
  const parts = [await send(1, FIRST, checked), await send(2, LAST, checked)];
  expect(await refusal(complete(parts, { ChecksumCRC32C: 'AAAAAA==' }))).toBe('400 BadDigest');
  expect(await complete(parts, { ChecksumCRC32C })).toMatchObject({
    ChecksumCRC32C,
    ChecksumType: 'FULL_OBJECT',
  });
});

test('a composite checksum, and those of the parts, stay with the object', async ({ s3, Bucket, store }) => {
  const checked = { ChecksumAlgorithm: 'SHA256' } as const;
  const { send, complete } = await begin(s3, { Bucket, ...checked });
  await complete([await send(1, FIRST, checked), await send(2, LAST, checked)]);
  const joined = Buffer.from(digest('sha256', FIRST) + digest('sha256', LAST), 'hex');
  const ObjectAttributes = ['Checksum', 'ObjectParts', 'ObjectSize'] as const;
  expect(
    await s3.getObjectAttributes({ Bucket, Key, ObjectAttributes, PartNumberMarker: '1' }),
  ).toMatchObject({
    ObjectSize: WHOLE.length,
    Checksum: { ChecksumSHA256: `${digest('sha256', joined, 'base64')}-2`, ChecksumType: 'COMPOSITE' },
    ObjectParts: {
      TotalPartsCount: 2,
      Parts: [{ PartNumber: 2, ChecksumSHA256: digest('sha256', LAST, 'base64') }],
    },
  });
  expect(Object.keys((await store.stat(`${Bucket}/k`)).attributes).join()).not.toContain('checksum');
});

test("an upload's class holds for its parts and part copies, whatever gateway they come through", async ({
  s3,
  cluster,
  Bucket,
  store,
}) => {
  const configs = [{ ...readJson(cluster.clientConfig), compact: true }];
  const compact = (await Site.open(cluster, { configs })).s3;
  await store.put(`${Bucket}/source`, LAST);
  for (const [starter, sender, asked, StorageClass] of [
    [s3, s3, 'STANDARD_IA', 'STANDARD_IA'],
    [compact, s3, undefined, 'STANDARD_IA'],
    [s3, compact, undefined, 'STANDARD'],
  ] as const) {
    for (const isCopy of [false, true]) {
      const { upload, send, complete } = await begin(starter, { Bucket, StorageClass: asked });
      const copy = { ...upload, PartNumber: 1, CopySource: `${Bucket}/source` };
      const { ETag } = isCopy
        ? (await sender.uploadPartCopy(copy)).CopyPartResult
        : await send(1, LAST, {}, sender);
      expect(await sender.listParts(upload)).toMatchObject({ StorageClass });
      expect((await sender.listMultipartUploads({ Bucket })).Uploads).toMatchObject([{ StorageClass }]);
      await complete([{ PartNumber: 1, ETag }], {}, sender);
      expect((await store.stat(`${Bucket}/k`)).compact).toBe(StorageClass === 'STANDARD_IA');
    }
  }
  await expectObject(store, `${Bucket}/k`, LAST);
});
