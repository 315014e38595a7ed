import { describe, expect } from 'vitest';
import { refusal, Site, testWithSite } from './site.js';

const test = testWithSite();
const Key = 'k';

describe('buckets', () => {
  test('a bucket is created with its tags, and other tags for it are refused', async ({ s3 }) => {
    const [Bucket, Tags] = ['tagged', [{ Key: 'team', Value: 'a&b' }]];
    const create = (Tags) => s3.createBucket({ Bucket, CreateBucketConfiguration: { Tags } });
    await create(Tags);
    await create(Tags);
    expect(await refusal(create([{ Key: 'team', Value: 'c' }]))).toBe('409 BucketAlreadyOwnedByYou');
    expect((await s3.getBucketTagging({ Bucket })).TagSet).toEqual(Tags);
    await s3.deleteBucket({ Bucket });
  });

  test('an answer that repeats a control character is still XML 1.0', async ({ site, Bucket }) => {
    const listing = async (prefix: string) =>
      (await site.send('GET', `/${Bucket}?encoding-type=url&prefix=${prefix}`)).text;
    expect(await listing('a%01')).toContain('<Prefix>a%01</Prefix>');
    // boto3 does not decode this one field, so what XML can hold stays as it is.
    expect(await listing('a%20%0A')).toContain('<Prefix>a &#10;</Prefix>');
    expect((await site.send('POST', `/${Bucket}/a%01?uploads`)).text).toContain('<Key>a%01</Key>');
  });

  test('a key that S3 cannot show is named when it keeps its bucket from being deleted', async ({
    s3,
    Bucket,
    store,
  }) => {
    await store.put(`${Bucket}/`, '');
    await expect(s3.deleteBucket({ Bucket })).rejects.toThrow(`"${Bucket}/" itself`);
  });

  test('a bucket can be created twice, and deleted only when empty', async ({ s3, Bucket }) => {
    await s3.putObject({ Bucket, Key, Body: 'x' });
    await s3.createBucket({ Bucket });
    expect(await refusal(s3.deleteBucket({ Bucket }))).toBe('409 BucketNotEmpty');
    await s3.deleteObject({ Bucket, Key });
    expect((await s3.listBuckets({ Prefix: Bucket })).Buckets).toMatchObject([{ Name: Bucket }]);
    await s3.deleteBucket({ Bucket });
    expect(await refusal(s3.listObjectsV2({ Bucket }))).toBe('404 NoSuchBucket');
    expect(await refusal(s3.deleteBucket({ Bucket }))).toBe('404 NoSuchBucket');
  });

  test('keys of the SDK make a bucket, even under a name that S3 would not create', async ({
    site,
    s3,
    store,
  }) => {
    await store.put('My_Files/a', 'x');
    await store.put('My_Files/', 'no name in S3');
    expect((await s3.listBuckets({ Prefix: 'My' })).Buckets).toMatchObject([{ Name: 'My_Files' }]);
    expect((await s3.listObjectsV2({ Bucket: 'My_Files' })).Contents).toMatchObject([{ Key: 'a' }]);
    expect(await site.text('My_Files', 'a')).toBe('x');
    await s3.createBucket({ Bucket: 'My_Files' });
    for (const name of ['ab', 'Capital', 'a..b', '-ab', '10.0.0.1', '_rdcds', 'a'.repeat(64)]) {
      expect((await site.send('PUT', `/${name}`)).code, name).toBe('InvalidBucketName');
    }
  });

  test('buckets are listed in pages, in the order of their names', async ({ s3 }) => {
    const names = ['paged', 'paged-a', 'paged.b', 'paged0'];
    for (const Bucket of names) await s3.createBucket({ Bucket });
    const first = await s3.listBuckets({ Prefix: 'paged', MaxBuckets: 2 });
    const second = await s3.listBuckets({
      Prefix: 'paged',
      MaxBuckets: 2,
      ContinuationToken: first.ContinuationToken,
    });
    expect([...first.Buckets, ...second.Buckets].map(({ Name }) => Name)).toEqual(names);
    expect(second.ContinuationToken).toBeUndefined();
  });

  test('a bucket keeps its region, tags and CORS rules side by side', async ({ site }) => {
    const [s3, Bucket] = [site.client({ region: 'eu-west-1' }), 'settings'];
    const TagSet = [{ Key: 'a', Value: 'b' }];
    const CORSRules = [{ AllowedOrigins: ['*'], AllowedMethods: ['GET'], MaxAgeSeconds: 5 }];
    await s3.createBucket({ Bucket, CreateBucketConfiguration: { LocationConstraint: 'eu-west-1' } });
    await Promise.all([
      s3.putBucketTagging({ Bucket, Tagging: { TagSet } }),
      s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } }),
    ]);
    expect((await s3.getBucketLocation({ Bucket })).LocationConstraint).toBe('eu-west-1');
    expect((await s3.getBucketTagging({ Bucket })).TagSet).toEqual(TagSet);
    await s3.deleteBucketTagging({ Bucket });
    expect(await refusal(s3.getBucketTagging({ Bucket }))).toBe('404 NoSuchTagSet');
    expect((await s3.getBucketCors({ Bucket })).CORSRules).toEqual(CORSRules);
  });

  test("under a bucket's own host, every path is a key", async ({ cluster, Bucket }) => {
    const site = await Site.open(cluster, { domains: ['s3.test'] });
    const headers = { host: `${Bucket}.s3.test:9` };
    await site.send('PUT', '/_rdcds/health', { headers, body: 'mine' });
    expect((await site.send('GET', '/_rdcds/health', { headers })).text).toBe('mine');
    const byPath = await site.send('GET', `/${Bucket}/_rdcds/health`, { headers: { host: 's3.test' } });
    expect(byPath.text).toBe('mine');
  });
});

describe('listings', () => {
  const KEYS = ['a', 'b/1', 'b/2', 'b0', 'c/d/1', 'c/e', 'd'];

  test('each listing gives every entry once, at any page size', async ({ s3, Bucket, store }) => {
    await Promise.all(
      [...KEYS.map((key) => `${Bucket}/${key}`), `${Bucket}0/x`].map((key) => store.put(key, '')),
    );
    const listings = [
      [(page, last) => s3.listObjects({ ...page, Marker: last?.NextMarker }), 'Contents'],
      [
        (page, last) => s3.listObjectsV2({ ...page, ContinuationToken: last?.NextContinuationToken }),
        'Contents',
      ],
      [(page, last) => s3.listObjectVersions({ ...page, KeyMarker: last?.NextKeyMarker }), 'Versions'],
    ] as const;
    const queries = [
      [{}, KEYS],
      [{ Delimiter: '/' }, ['a', 'b/', 'b0', 'c/', 'd']],
      [{ Delimiter: '/', Prefix: 'c/' }, ['c/d/', 'c/e']],
    ] as const;
    for (const [list, entries] of listings) {
      for (const [query, expected] of queries) {
        for (const MaxKeys of [1, 2, 1000]) {
          const names = [];
          for (let page: Awaited<ReturnType<typeof list>>; page?.IsTruncated ?? true; ) {
            page = await list({ Bucket, MaxKeys, ...query }, page);
            const found = [...(page[entries] ?? []), ...(page.CommonPrefixes ?? [])];
            expect(found.length).toBe(Math.min(MaxKeys, expected.length - names.length));
            names.push(...found.map(({ Key, Prefix }) => Key ?? Prefix));
          }
          expect(names.sort()).toEqual(expected);
        }
      }
    }
  });

  test('KeyCount counts a page of nothing but prefixes', async ({ s3, Bucket }) => {
    for (const Key of ['a/1', 'b/1']) await s3.putObject({ Bucket, Key, Body: '' });
    expect(await s3.listObjectsV2({ Bucket, Delimiter: '/' })).toMatchObject({
      KeyCount: 2,
      IsTruncated: false,
    });
  });

  test('keys are encoded only on request, and the answer then says so', async ({ site, s3, Bucket }) => {
    await s3.putObject({ Bucket, Key: 'Æther x/[1].jpg', Body: '' });
    const plain = (await site.send('GET', `/${Bucket}?list-type=2`)).text;
    expect(plain).toContain('<Key>Æther x/[1].jpg</Key>');
    expect(plain).not.toContain('EncodingType');
    const encoded = (await site.send('GET', `/${Bucket}?list-type=2&encoding-type=url`)).text;
    expect(encoded).toContain('<Key>%C3%86ther%20x/%5B1%5D.jpg</Key>');
    expect(encoded).toContain('<EncodingType>url</EncodingType>');
  });

  test('a parameter that makes no sense is refused', async ({ site, Bucket }) => {
    for (const query of [
      'max-keys=-1',
      'encoding-type=hex',
      'list-type=3',
      'list-type=2&continuation-token=%21',
    ]) {
      expect((await site.send('GET', `/${Bucket}?${query}`)).code, query).toBe('InvalidArgument');
    }
  });
});

describe('what is left out', () => {
  test('a request that is not understood does nothing else instead', async ({ site, s3, Bucket }) => {
    const empty = await site.newBucket();
    await s3.putObject({ Bucket, Key, Body: 'kept' });
    for (const line of [
      `POST /${Bucket}/k`,
      `POST /${Bucket}/k?upload`,
      `PUT /${Bucket}/k?taging`,
      `PUT /${Bucket}/k?partNumber=1`,
      `PUT /${Bucket}/k?tagging&acl`,
      `DELETE /${Bucket}/k?uploadid=1`,
      `DELETE /${Bucket}/k?acl`,
      `DELETE /${empty}?lifecycel`,
      `GET /${Bucket}?polcy`,
      `PATCH /${Bucket}/k`,
      `COPY /${Bucket}/k`,
    ]) {
      const [method, target] = line.split(' ');
      expect((await site.send(method, target)).status, line).toBe(405);
    }
    await s3.deleteBucketLifecycle({ Bucket: empty });
    await s3.headBucket({ Bucket: empty });
    expect(await site.text(Bucket, Key)).toBe('kept');
  });

  test('a feature that is not offered is refused, and nothing is stored', async ({ site, s3, Bucket }) => {
    for (const [name, value, code] of [
      ['x-amz-acl', 'public-read', 'AccessControlListNotSupported'],
      ['x-amz-grant-read', 'id=somebody', 'AccessControlListNotSupported'],
      ['x-amz-server-side-encryption', 'aws:kms', 'NotImplemented'],
      ['x-amz-server-side-encryption-customer-algorithm', 'AES256', 'NotImplemented'],
      ['x-amz-object-lock-event-hold', 'ON', 'NotImplemented'],
      ['x-amz-write-offset-bytes', '0', 'NotImplemented'],
      ['x-amz-storage-class', 'GLACIER', 'InvalidStorageClass'],
      ['x-amz-checksum-adler32', 'AAAAAAAAAAA=', 'InvalidRequest'],
      ['x-amz-expected-bucket-owner', '123', 'AccessDenied'],
    ]) {
      expect((await site.send('PUT', `/${Bucket}/k`, { headers: { [name]: value } })).code, name).toBe(code);
    }
    for (const setting of ['policy', 'encryption', 'website']) {
      expect((await site.send('PUT', `/${Bucket}?${setting}`, { body: '<a/>' })).status, setting).toBe(501);
    }
    expect((await s3.listObjectsV2({ Bucket })).KeyCount).toBe(0);
  });

  test("the calls of mc that are MinIO's own are said to be not offered", async ({ site, Bucket }) => {
    const headers = { 'user-agent': 'MinIO (linux; amd64) madmin-go/3.0.70 mc/RELEASE' };
    const events = 'events=s3%3AObjectCreated%3A%2A&events=s3%3AObjectRemoved%3A%2A&ping=10&prefix=&suffix=';
    for (const [method, target, feature] of [
      ['GET', '/minio/admin/v3/list-users', "MinIO's admin API"],
      ['PUT', `/minio/admin/v3/set-bucket-quota?bucket=${Bucket}`, "MinIO's admin API"],
      ['GET', `/${Bucket}/?${events}`, 'watching for events'],
      ['GET', '/?events=s3%3AObjectCreated%3A%2A&ping=10', 'watching for events'],
    ]) {
      expect(await site.send(method, target, { headers })).toMatchObject({
        status: 501,
        text: expect.stringContaining(`does not offer ${feature}`),
      });
    }
    expect((await site.send('GET', '/minio/admin/v3/list-users')).code).toBe('NoSuchBucket');
  });

  test('questions about it get the answers of a private bucket with nothing switched on', async ({
    s3,
    Bucket,
  }) => {
    await s3.putObject({ Bucket, Key, Body: '', ACL: 'private', StorageClass: 'STANDARD' });
    expect((await s3.getBucketVersioning({ Bucket })).Status).toBeUndefined();
    expect((await s3.getBucketPolicyStatus({ Bucket })).PolicyStatus).toEqual({ IsPublic: false });
    expect(await refusal(s3.getBucketPolicy({ Bucket }))).toBe('404 NoSuchBucketPolicy');
    expect(await refusal(s3.getObjectLockConfiguration({ Bucket }))).toBe(
      '404 ObjectLockConfigurationNotFoundError',
    );
    expect(await refusal(s3.getBucketVersioning({ Bucket: 'absent' }))).toBe('404 NoSuchBucket');

    const { Owner, Grants } = await s3.getObjectAcl({ Bucket, Key });
    expect(Grants).toMatchObject([
      { Grantee: { ID: Owner.ID, Type: 'CanonicalUser' }, Permission: 'FULL_CONTROL' },
    ]);
    await s3.putObjectAcl({ Bucket, Key, AccessControlPolicy: { Owner, Grants } });
    const wider = [...Grants, { Grantee: { Type: 'Group', URI: 'everybody' }, Permission: 'READ' }];
    expect(
      await refusal(s3.putObjectAcl({ Bucket, Key, AccessControlPolicy: { Owner, Grants: wider } })),
    ).toBe('400 AccessControlListNotSupported');
  });

  test('XML is refused if it has entities or is over the limit', async ({ site, s3, Bucket }) => {
    await s3.putObject({ Bucket, Key, Body: 'kept' });
    const body = '<!DOCTYPE Delete [<!ENTITY e "k">]><Delete><Object><Key>&e;</Key></Object></Delete>';
    expect((await site.send('POST', `/${Bucket}?delete`, { body })).code).toBe('MalformedXML');
    const long = `<Tagging><TagSet/>${' '.repeat(70_000)}</Tagging>`;
    expect((await site.send('PUT', `/${Bucket}/k?tagging`, { body: long })).code).toBe(
      'MaxMessageLengthExceeded',
    );
    expect(await site.text(Bucket, Key)).toBe('kept');
  });
});

test('a put stores nothing in a bucket that was deleted behind the gateway just after its last put', async ({
  cluster,
  s3,
  Bucket,
}) => {
  const store = await cluster.connect();
  await s3.putObject({ Bucket, Key: 'first', Body: 'x' });
  await store.delete(`${Bucket}/first`);
  await store.deleteBucket(Bucket);
  expect(await refusal(s3.putObject({ Bucket, Key: 'second', Body: 'x' }))).toBe('404 NoSuchBucket');
  await expect(store.stat(`${Bucket}/second`)).rejects.toMatchObject({ code: 'NOT_FOUND' });
});
