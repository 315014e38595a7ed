// Another client gets in between what the gateway has read and the commit that relies on it.
import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import type { Links } from '../../harness/links.js';
import { expectError, expectObject } from '../../harness/objects.js';
import { digest, refusal, Site, testWithSite } from './site.js';

const test = testWithSite().extend<{ held: Site }>({
  /** A gateway whose commits `beforeNextCommit` can hold back. */
  held: async ({ cluster, links }, use) => use(await Site.open(cluster, { configs: [links.config] })),
});
const Key = 'k';
const BODY = randomBytes(10_000);

function beforeNextCommit(links: Links, intrude: () => Promise<unknown>): void {
  let intruding: Promise<unknown> | undefined;
  links.tap(({ route, direction }) => {
    if (route !== 'commit' || direction !== 'sent') return;
    intruding ??= intrude();
    return intruding;
  });
}

test.for([{ StorageClass: 'STANDARD_IA' }, { ChecksumAlgorithm: 'SHA256' }] as const)(
  'a copy onto itself with %j keeps an append and tags that land before its commit',
  async (fields, { held, links, s3, Bucket, store }) => {
    const copy = () => held.s3.copyObject({ Bucket, Key, CopySource: `${Bucket}/k`, ...fields });
    await held.s3.putObject({ Bucket, Key, Body: BODY });
    beforeNextCommit(links, () => store.append(`${Bucket}/k`, 'more'));
    await copy();
    await expectObject(store, `${Bucket}/k`, Buffer.concat([BODY, Buffer.from('more')]));

    await s3.putObject({ Bucket, Key, Body: BODY });
    const TagSet = [{ Key: 'a', Value: 'b' }];
    beforeNextCommit(links, () => s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet } }));
    await copy();
    expect((await s3.getObjectTagging({ Bucket, Key })).TagSet).toEqual(TagSet);
  },
);

test('a copy onto itself does not bring back an object that was deleted meanwhile', async ({
  held,
  links,
  Bucket,
  store,
}) => {
  await held.s3.putObject({ Bucket, Key, Body: BODY });
  beforeNextCommit(links, () => store.delete(`${Bucket}/k`));
  const copy = held.s3.copyObject({ Bucket, Key, CopySource: `${Bucket}/k`, StorageClass: 'STANDARD_IA' });
  expect(await refusal(copy)).toBe('404 NoSuchKey');
});

test('a copy onto itself in parts is completed only over the bytes that it copied', async ({
  site,
  s3,
  Bucket,
  store,
}) => {
  const copyInParts = async (meanwhile: () => Promise<unknown>) => {
    const upload = { Bucket, Key, UploadId: (await s3.createMultipartUpload({ Bucket, Key })).UploadId };
    const part = await s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource: `${Bucket}/k` });
    await meanwhile();
    const Parts = [{ PartNumber: 1, ETag: part.CopyPartResult.ETag }];
    return s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
  };
  await s3.putObject({ Bucket, Key, Body: 'one' });
  expect(await refusal(copyInParts(() => store.append(`${Bucket}/k`, ' two')))).toBe(
    '409 ConditionalRequestConflict',
  );
  await copyInParts(() => store.refresh({ prefix: `${Bucket}/` }));
  expect(await site.text(Bucket, Key)).toBe('one two');
});

test('a completion outlasts a retry of the same part, but not a part with other bytes', async ({
  held,
  links,
  s3,
  Bucket,
}) => {
  const completeBeside = async (Body: string) => {
    const upload = { Bucket, Key, UploadId: (await s3.createMultipartUpload({ Bucket, Key })).UploadId };
    const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body: 'part' });
    beforeNextCommit(links, () => s3.uploadPart({ ...upload, PartNumber: 1, Body }));
    return held.s3.completeMultipartUpload({
      ...upload,
      MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] },
    });
  };
  const { ETag } = await completeBeside('part');
  expect(ETag).toBe(`"${digest('md5', Buffer.from(digest('md5', 'part'), 'hex'))}-1"`);
  expect(await refusal(completeBeside('other'))).toBe('400 InvalidPart');
  expect(await held.text(Bucket, Key)).toBe('part');
});

test('a delete spares a vector that takes the key before its commit', async ({
  held,
  links,
  Bucket,
  store,
}) => {
  await held.s3.putObject({ Bucket, Key, Body: 'x' });
  beforeNextCommit(links, async () => {
    await store.delete(`${Bucket}/k`);
    await store.createVector(`${Bucket}/k`, { length: 1, limit: 1 });
  });
  expect(await refusal(held.s3.deleteObject({ Bucket, Key }))).toBe('403 InvalidObjectState');
  expect((await store.stat(`${Bucket}/k`)).type).toBe('vector');
});

test('a delete takes one commit, although a writer gets in first', async ({ held, links, Bucket, store }) => {
  await held.s3.putObject({ Bucket, Key, Body: 'x' });
  let commits = 0;
  links.tap(
    ({ route, isStart }) => route === 'commit' && isStart && ++commits && store.put(`${Bucket}/k`, 'y'),
  );
  await held.s3.deleteObject({ Bucket, Key });
  expect(commits).toBe(1);
  await expectError(store.stat(`${Bucket}/k`), 'NOT_FOUND');
});

test('the conditions with which an upload begins hold when it is completed', async ({ site, s3, Bucket }) => {
  const begin = () => site.send('POST', `/${Bucket}/k?uploads`, { headers: { 'if-none-match': '*' } });
  const upload = { Bucket, Key, UploadId: /<UploadId>(\d+)/.exec((await begin()).text)[1] };
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body: 'late' });
  const complete = () =>
    s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  await s3.putObject({ Bucket, Key, Body: 'first' });
  expect(await refusal(complete())).toBe('412 PreconditionFailed');
  expect((await begin()).status).toBe(412);
  await s3.deleteObject({ Bucket, Key });
  await complete();
  expect(await site.text(Bucket, Key)).toBe('late');
});
