import { createPresignedPost } from '@aws-sdk/s3-presigned-post';
import { describe, expect } from 'vitest';
import { eventually } from '../../harness/eventually.js';
import { keysOf } from '../../harness/objects.js';
import { refusal, Site, testWithSite } from './site.js';

const test = testWithSite();
const Key = 'k';
const DAY_MS = 24 * 3600_000;
const inDays = (days: number) => new Date(Math.floor(Date.now() / 1000) * 1000 + days * DAY_MS);
const tagged = (Value: string) => ({ TagSet: [{ Key: 'tag', Value }] });

describe('versions', () => {
  test('every read takes a version id, and a delete marker is said to be one', async ({
    site,
    s3,
    Bucket,
  }) => {
    await s3.putObject({ Bucket, Key, Body: 'before' });
    await site.setVersioning(Bucket);
    expect((await s3.getBucketVersioning({ Bucket })).Status).toBe('Enabled');
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, Tagging: 'tag=old' });
    const part = { Bucket, Key, UploadId, PartNumber: 1 };
    const copied = await s3.uploadPartCopy({ ...part, CopySource: `${Bucket}/k?versionId=null` });
    expect(copied.CopySourceVersionId).toBe('null');
    const Parts = [{ PartNumber: 1, ETag: copied.CopyPartResult.ETag }];
    const { VersionId } = await s3.completeMultipartUpload({
      Bucket,
      Key,
      UploadId,
      MultipartUpload: { Parts },
    });
    const marker = await s3.deleteObject({ Bucket, Key });
    expect(marker.DeleteMarker).toBe(true);

    const old = { Bucket, Key, VersionId };
    expect(await site.text(Bucket, Key, VersionId)).toBe('before');
    expect(await s3.headObject({ ...old, PartNumber: 1 })).toMatchObject({ VersionId, PartsCount: 1 });
    expect(await s3.getObjectTagging(old)).toMatchObject({ VersionId, ...tagged('old') });
    expect(await s3.getObjectAttributes({ ...old, ObjectAttributes: ['ObjectParts'] })).toMatchObject({
      VersionId,
      ObjectParts: { TotalPartsCount: 1 },
    });
    expect((await s3.getObjectAcl(old)).Grants).toHaveLength(1);

    const headers = { 'x-amz-delete-marker': 'true', 'x-amz-version-id': marker.VersionId };
    for (const method of ['GET', 'HEAD']) {
      expect(await site.send(method, `/${Bucket}/k`)).toMatchObject({ status: 404, headers });
      expect(await site.send(method, `/${Bucket}/k?versionId=${marker.VersionId}`)).toMatchObject({
        status: 405,
        headers,
      });
    }
    expect(await refusal(site.text(Bucket, Key, '99999999'))).toBe('404 NoSuchVersion');
    expect(await refusal(site.text(Bucket, Key, 'abc'))).toBe('400 InvalidArgument');

    const back = await s3.copyObject({ Bucket, Key, CopySource: `${Bucket}/k?versionId=${VersionId}` });
    expect(back.CopySourceVersionId).toBe(VersionId);
    expect(await s3.headObject({ Bucket, Key })).toMatchObject({
      VersionId: back.VersionId,
      ContentLength: 6,
    });
  });

  test('a listing pages through versions, markers and folders in order', async ({ site, s3, Bucket }) => {
    await site.setVersioning(Bucket);
    const put = async (Key: string) => (await s3.putObject({ Bucket, Key, Body: '' })).VersionId;
    const [first, marker, last] = [
      await put('a'),
      (await s3.deleteObject({ Bucket, Key: 'a' })).VersionId,
      await put('a'),
    ];
    await put('d/1');
    const other = await put('e');
    const { text } = await site.send('GET', `/${Bucket}?versions=&prefix=a`);
    expect(text.match(/<(Version|DeleteMarker)>/g)).toEqual(['<Version>', '<DeleteMarker>', '<Version>']);

    const listed = [];
    for (let markers = {}; markers; ) {
      const page = await s3.listObjectVersions({ Bucket, Delimiter: '/', MaxKeys: 1, ...markers });
      const [entry] = page.Versions ?? page.DeleteMarkers ?? [];
      listed.push(entry ? [entry.VersionId, entry.IsLatest] : page.CommonPrefixes[0].Prefix);
      markers = page.IsTruncated && {
        KeyMarker: page.NextKeyMarker,
        VersionIdMarker: page.NextVersionIdMarker,
      };
    }
    expect(listed).toEqual([[last, true], [marker, false], [first, false], 'd/', [other, true]]);
    expect(await refusal(s3.listObjectVersions({ Bucket, VersionIdMarker: first }))).toBe(
      '400 InvalidArgument',
    );
  });

  test("a delete's conditions are about the version that it names", async ({ site, s3, Bucket }) => {
    await site.setVersioning(Bucket);
    const { VersionId, ETag } = await s3.putObject({ Bucket, Key, Body: 'old' });
    const current = await s3.putObject({ Bucket, Key, Body: 'newer' });
    for (const condition of [
      { IfMatch: current.ETag },
      { IfMatchSize: 5 },
      { IfMatchLastModifiedTime: inDays(-1) },
    ])
      expect(await refusal(s3.deleteObject({ Bucket, Key, VersionId, ...condition }))).toBe(
        '412 PreconditionFailed',
      );
    const Objects = [{ Key, VersionId, ETag, Size: 3 }, { Key: 'absent' }];
    expect((await s3.deleteObjects({ Bucket, Delete: { Objects } })).Deleted).toEqual([
      { Key, VersionId },
      { Key: 'absent', DeleteMarker: true, DeleteMarkerVersionId: expect.any(String) },
    ]);
    expect((await s3.listObjectVersions({ Bucket })).Versions).toMatchObject([
      { VersionId: current.VersionId },
    ]);
  });

  test("while versioning is suspended, a writer's tags destroy no version", async ({
    cluster,
    site,
    Bucket,
  }) => {
    const { s3: writer } = await Site.openAsWriter(cluster);
    await writer.putObject({ Bucket, Key, Body: 'before' });
    await site.setVersioning(Bucket);
    await writer.putObject({ Bucket, Key, Body: 'newer' });
    await site.setVersioning(Bucket, 'Suspended');
    const tag = () => writer.putObjectTagging({ Bucket, Key, Tagging: tagged('writer') });
    expect(await refusal(tag())).toBe('403 AccessDenied');
    expect(await site.text(Bucket, Key, 'null')).toBe('before');

    await writer.putObject({ Bucket, Key, Body: 'newest' });
    await tag();
    expect(await site.text(Bucket, Key, 'null')).toBe('newest');
  });

  test("an admin's tags change a version, and a writer's make a new one", async ({
    cluster,
    site,
    s3,
    Bucket,
  }) => {
    await site.setVersioning(Bucket);
    const { s3: writer } = await Site.openAsWriter(cluster);
    const { VersionId } = await writer.putObject({ Bucket, Key, Body: 'x' });
    expect((await s3.putObjectTagging({ Bucket, Key, Tagging: tagged('admin') })).VersionId).toBe(VersionId);
    expect(await refusal(writer.deleteObjectTagging({ Bucket, Key, VersionId }))).toBe('403 AccessDenied');
    expect((await writer.putObjectTagging({ Bucket, Key, Tagging: tagged('writer') })).VersionId).not.toBe(
      VersionId,
    );
    expect(await s3.getObjectTagging({ Bucket, Key })).toMatchObject(tagged('writer'));
    expect(await s3.getObjectTagging({ Bucket, Key, VersionId })).toMatchObject(tagged('admin'));
    expect(await refusal(writer.createBucket({ Bucket: 'locked', ObjectLockEnabledForBucket: true }))).toBe(
      '403 AccessDenied',
    );
    expect(await refusal(s3.headBucket({ Bucket: 'locked' }))).toBe('404 NotFound');
  });
});

describe('locks', () => {
  test('a put, a copy, a form and an upload each lock their version', async ({ s3 }) => {
    const Bucket = 'all-locked';
    await s3.createBucket({
      Bucket,
      ObjectLockEnabledForBucket: true,
      CreateBucketConfiguration: { LocationConstraint: 'eu-west-1' },
    });
    expect((await s3.getBucketLocation({ Bucket })).LocationConstraint).toBe('eu-west-1');
    const until = inDays(1);
    const lock = {
      ObjectLockMode: 'GOVERNANCE',
      ObjectLockRetainUntilDate: until,
      ObjectLockLegalHoldStatus: 'ON',
    };
    await s3.putObject({ Bucket, Key: 'put', Body: 'x', ...lock });
    await s3.putObject({ Bucket, Key: 'copy', Body: 'x' });
    await s3.copyObject({
      Bucket,
      Key: 'copy',
      CopySource: `${Bucket}/copy`,
      MetadataDirective: 'REPLACE',
      ...lock,
    });
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key: 'upload', ...lock });
    const { ETag } = await s3.uploadPart({ Bucket, Key: 'upload', UploadId, PartNumber: 1, Body: 'x' });
    await s3.completeMultipartUpload({
      Bucket,
      Key: 'upload',
      UploadId,
      MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] },
    });
    const Fields = {
      'x-amz-object-lock-mode': 'GOVERNANCE',
      'x-amz-object-lock-retain-until-date': until.toISOString(),
      'x-amz-object-lock-legal-hold': 'ON',
    };
    const { url, fields } = await createPresignedPost(s3, { Bucket, Key: 'form', Fields });
    const body = new FormData();
    for (const [name, value] of Object.entries(fields)) body.append(name, value);
    body.append('file', new Blob(['x']));
    expect((await fetch(url, { method: 'POST', body })).headers.get('x-amz-version-id')).toMatch(/^\d+$/);

    for (const Key of ['put', 'copy', 'upload', 'form']) {
      const head = await s3.headObject({ Bucket, Key });
      expect(head, Key).toMatchObject(lock);
      const version = { Bucket, Key, VersionId: head.VersionId };
      const bypassing = { ...version, BypassGovernanceRetention: true };
      expect(await refusal(s3.deleteObject(bypassing))).toBe('403 AccessDenied');
      await s3.putObjectLegalHold({ ...version, LegalHold: { Status: 'OFF' } });
      expect(await refusal(s3.deleteObject(version))).toBe('403 AccessDenied');
      await s3.deleteObject(bypassing);
    }
  });

  test('a default retention applies, and only governance can be shortened', async ({ site, s3, Bucket }) => {
    const configure = async (DefaultRetention) => {
      const ObjectLockConfiguration = { ObjectLockEnabled: 'Enabled', Rule: { DefaultRetention } };
      await s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration });
      expect((await s3.getObjectLockConfiguration({ Bucket })).ObjectLockConfiguration).toEqual(
        ObjectLockConfiguration,
      );
    };
    expect(await refusal(configure({ Mode: 'GOVERNANCE', Years: 1 }))).toBe('409 InvalidBucketState');
    expect(await refusal(s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true }))).toBe(
      '409 BucketAlreadyOwnedByYou',
    );
    await site.setVersioning(Bucket);
    await configure({ Mode: 'GOVERNANCE', Years: 1 });
    await configure({ Mode: 'GOVERNANCE', Days: 365 });
    expect(await refusal(site.setVersioning(Bucket, 'Suspended'))).toBe('409 InvalidBucketState');

    await s3.putObject({ Bucket, Key, Body: 'x' });
    const retain = (Retention, BypassGovernanceRetention = false) =>
      s3.putObjectRetention({ Bucket, Key, Retention, BypassGovernanceRetention });
    expect(await refusal(retain({ Mode: 'GOVERNANCE', RetainUntilDate: inDays(364) }))).toBe(
      '403 AccessDenied',
    );
    await retain({}, true);
    expect(await refusal(s3.getObjectRetention({ Bucket, Key }))).toBe('404 NoSuchObjectLockConfiguration');
    const compliance = { Mode: 'COMPLIANCE', RetainUntilDate: inDays(1) };
    await retain(compliance);
    expect(await refusal(retain({}, true))).toBe('403 AccessDenied');
    expect((await s3.getObjectRetention({ Bucket, Key })).Retention).toEqual(compliance);
  });

  test('a bad mode, date or period changes nothing', async ({ site, s3, store, Bucket }) => {
    const [mode, until] = ['x-amz-object-lock-mode', 'x-amz-object-lock-retain-until-date'];
    const good = { [mode]: 'GOVERNANCE', [until]: inDays(1).toISOString() };
    const put = async (headers, query = '') =>
      (await site.send('PUT', `/${Bucket}/k${query}`, { headers })).code;
    expect(await put(good)).toBe('InvalidRequest');
    await store.setBucketSettings(Bucket, { lock: {} });
    for (const bad of [
      { [mode]: 'governance' },
      { [mode]: '' },
      { [until]: '' },
      { [until]: '2099-02-30T00:00:00Z' },
      { [until]: '2099-01-01T00:00:00' },
      { [until]: inDays(-1).toISOString() },
      { [until]: '9000-01-01T00:00:00Z' },
      { 'x-amz-object-lock-legal-hold': 'yes' },
    ])
      expect(await put({ ...good, ...bad }), JSON.stringify(bad)).toBe('InvalidArgument');
    expect(await put(good, '?tagging=')).toBe('InvalidArgument');
    for (const [DefaultRetention, answer] of [
      [{ Mode: 'GOVERNANCE', Days: 0 }, '400 InvalidRetentionPeriod'],
      [{ Mode: 'GOVERNANCE', Years: 101 }, '400 InvalidRetentionPeriod'],
      [{ Mode: 'GOVERNANCE', Days: 1, Years: 1 }, '400 MalformedXML'],
      [{ Mode: 'STRICT', Days: 1 }, '400 MalformedXML'],
    ]) {
      const ObjectLockConfiguration = { ObjectLockEnabled: 'Enabled', Rule: { DefaultRetention } };
      expect(await refusal(s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration }))).toBe(answer);
    }
    expect((await store.statBucket(Bucket)).settings).toEqual({ versioning: 'on', lock: {} });
    expect((await s3.listObjectVersions({ Bucket })).Versions).toBeUndefined();
  });
});

describe('lifecycle rules', () => {
  const setRules = (s3, Bucket: string, Rules) =>
    s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  const rule = (ID: string, fields) => ({ ID, Status: 'Enabled', Expiration: { Days: 1 }, ...fields });

  test('rules come back as they were given, are announced, and are applied', async ({
    s3,
    store,
    Bucket,
  }) => {
    const Rules = [
      rule('past', {
        Filter: { And: { Prefix: 'past/', ObjectSizeGreaterThan: 1, ObjectSizeLessThan: 3 } },
        Expiration: { Date: new Date('2020-01-01') },
      }),
      rule('later', { Prefix: 'logs/', Expiration: { Days: 9 } }),
      rule('a "day"', { Filter: { Prefix: 'logs/' } }),
      rule('tag', { Filter: { Tag: { Key: 'a', Value: 'b' } }, Status: 'Disabled' }),
      rule('tidy', {
        Filter: {},
        Expiration: { ExpiredObjectDeleteMarker: true },
        NoncurrentVersionExpiration: { NoncurrentDays: 2, NewerNoncurrentVersions: 3 },
        AbortIncompleteMultipartUpload: { DaysAfterInitiation: 4 },
      }),
    ];
    for (const Body of ['1', '22', '333'])
      await s3.putObject({ Bucket, Key: `past/${Body}`, Body, Tagging: 'a=b' });
    expect((await s3.headObject({ Bucket, Key: 'past/22' })).Expiration).toBeUndefined();
    await setRules(s3, Bucket, Rules);
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual(Rules);
    const left = [`${Bucket}/past/1`, `${Bucket}/past/333`];
    await eventually(async () => expect(await keysOf(store, { prefix: `${Bucket}/` })).toEqual(left));

    expect((await s3.putObject({ Bucket, Key: 'logs/a', Body: '' })).Expiration).toContain('a%20%22day%22');
    const modified = Date.parse((await store.stat(`${Bucket}/logs/a`)).modified);
    const midnight = new Date((Math.ceil(modified / DAY_MS) + 1) * DAY_MS).toUTCString();
    expect((await s3.headObject({ Bucket, Key: 'logs/a' })).Expiration).toBe(
      `expiry-date="${midnight}", rule-id="a%20%22day%22"`,
    );
    expect((await s3.headObject({ Bucket, Key: 'past/1' })).Expiration).toBeUndefined();
    await s3.deleteBucketLifecycle({ Bucket });
    expect(await refusal(s3.getBucketLifecycleConfiguration({ Bucket }))).toBe(
      '404 NoSuchLifecycleConfiguration',
    );
  });

  test('a bad rule changes nothing', async ({ site, s3, Bucket }) => {
    const kept = rule('kept', { Filter: { Prefix: 'a' } });
    await setRules(s3, Bucket, [kept]);
    const Tag = { Key: 'a', Value: 'b' };
    for (const [fields, answer] of [
      [{ ID: 'kept' }, '400 InvalidArgument'],
      [{ Status: 'enabled' }, '400 MalformedXML'],
      [{ Filter: undefined }, '400 MalformedXML'],
      [{ Prefix: 'a' }, '400 MalformedXML'],
      [{ Filter: { Prefix: 'a', Tag } }, '400 MalformedXML'],
      [{ Filter: { And: { Tags: [Tag, Tag] } } }, '400 InvalidTag'],
      [{ Filter: { And: { ObjectSizeGreaterThan: 5, ObjectSizeLessThan: 5 } } }, '400 InvalidArgument'],
      [{ Expiration: undefined }, '400 InvalidRequest'],
      [{ Expiration: { Days: 0 } }, '400 InvalidArgument'],
      [{ Expiration: { Days: 1, Date: new Date('2030-01-01') } }, '400 MalformedXML'],
      [{ Expiration: { Date: new Date('2030-01-01T12:00Z') } }, '400 InvalidArgument'],
      [{ Filter: { Tag }, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 } }, '400 InvalidRequest'],
      [{ Transitions: [{ Days: 1, StorageClass: 'STANDARD_IA' }] }, '501 NotImplemented'],
    ]) {
      const bad = rule('bad', { Filter: {}, ...fields });
      expect(await refusal(setRules(s3, Bucket, [kept, bad])), JSON.stringify(fields)).toBe(answer);
    }
    const body =
      '<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter>logs/</Filter><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>';
    expect((await site.send('PUT', `/${Bucket}?lifecycle=`, { body })).code).toBe('MalformedXML');
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual([kept]);
  });
});
