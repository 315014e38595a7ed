import { execFile } from 'node:child_process';
import { createHmac, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { createPresignedPost } from '@aws-sdk/s3-presigned-post';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { describe, expect } from 'vitest';
import { CLI, readJson } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { expectObject, keysOf } from '../../harness/objects.js';
import { answerTo, codeIn, digest, MIB, refusal, Site, testWithSite } from './site.js';

const test = testWithSite();
const Key = 'k';

/** The code of the error, or else the status. */
async function outcome(url: string, init?: RequestInit): Promise<string | number> {
  const response = await fetch(url, { redirect: 'manual', ...init });
  return codeIn(await response.text()) ?? response.status;
}

const signV2 = (site: Site, text: string) =>
  createHmac('sha1', site.keys.secretAccessKey).update(text).digest('base64');

describe('signatures', () => {
  test('a signed Expect header may be dropped by a proxy, and no other', async ({ site, Bucket }) => {
    const putWithout = async (name: string, value: string) => {
      const sending = { headers: { [name]: value }, body: name };
      const { [name]: _, ...passed } = await site.sign('PUT', `/${Bucket}/k`, sending);
      expect(passed.authorization).toContain(name);
      return (await answerTo(site.begin('PUT', `/${Bucket}/k`, passed).end(name))).status;
    };
    expect(await putWithout('expect', '100-continue')).toBe(200);
    expect(await putWithout('if-none-match', '*')).toBe(403);
    expect(await site.text(Bucket, Key)).toBe('expect');
  });

  test('a request needs the right keys, a fresh time, and every steering header signed', async ({
    site,
    Bucket,
  }) => {
    const withKeys = (keys) =>
      refusal(site.client({ credentials: { ...site.keys, ...keys } }).listBuckets({}));
    expect(await outcome(`${site.url}/${Bucket}`)).toBe('AccessDenied');
    expect(await withKeys({ accessKeyId: 'RDMADEUP' })).toBe('403 InvalidAccessKeyId');
    expect(await withKeys({ secretAccessKey: 'made up' })).toBe('403 SignatureDoesNotMatch');
    expect(await withKeys({ sessionToken: 'made up' })).toBe('400 InvalidToken');

    const put = async (sending) => (await site.send('PUT', `/${Bucket}/k`, sending)).code;
    expect(await put({ signingDate: new Date(Date.now() - 16 * 60_000) })).toBe('RequestTimeTooSkewed');
    expect(await put({ unsigned: { 'x-amz-copy-source': `${Bucket}/other` } })).toBe('AccessDenied');
    const altered = { headers: { 'x-amz-meta-a': '1' }, unsigned: { 'x-amz-meta-a': '2' } };
    expect(await put(altered)).toBe('SignatureDoesNotMatch');
    const signed = await site.sign('GET', `/${Bucket}?prefix=a`);
    for (const [method, target] of [
      ['GET', `/${Bucket}?prefix=b`],
      ['GET', '/other?prefix=a'],
      ['PUT', `/${Bucket}?prefix=a`],
    ]) {
      expect((await answerTo(site.begin(method, target, signed).end())).code).toBe('SignatureDoesNotMatch');
    }
  });

  test('a presigned URL does what it was made for, until it expires', async ({ site, s3, Bucket }) => {
    const putUrl = await getSignedUrl(s3, new PutObjectCommand({ Bucket, Key, Metadata: { a: 'b c' } }));
    expect(putUrl).toContain('x-amz-checksum-crc32=AAAAAA');
    expect(await outcome(putUrl, { method: 'PUT', body: 'hello' })).toBe(200);
    expect((await s3.headObject({ Bucket, Key })).Metadata).toEqual({ a: 'b c' });
    expect(await outcome(putUrl)).toBe('SignatureDoesNotMatch');
    expect(await outcome(`${putUrl}&tagging`, { method: 'PUT' })).toBe('SignatureDoesNotMatch');
    expect(await outcome(putUrl, { method: 'PUT', headers: { 'x-amz-copy-source': 'a/b' } })).toBe(
      'AccessDenied',
    );

    const get = new GetObjectCommand({ Bucket, Key });
    const signingDate = new Date(Date.now() - 3600_000);
    const getUrl = await getSignedUrl(s3, get, { signingDate, expiresIn: 7200 });
    expect(await (await fetch(getUrl)).text()).toBe('hello');
    expect(await outcome(await getSignedUrl(s3, get, { signingDate, expiresIn: 3599 }))).toBe('AccessDenied');
    expect(await outcome(getUrl.replace('=7200', '=604801'))).toBe('AuthorizationQueryParametersError');

    await eventually(() => expect(site.lines.join()).toContain('AuthorizationQueryParametersError'));
    const log = site.lines.join();
    for (const url of [putUrl, getUrl])
      expect(log).not.toContain(new URL(url).searchParams.get('X-Amz-Signature'));
    for (const secret of [site.keys.secretAccessKey, 'b c']) expect(log).not.toContain(secret);
  });

  test('a checksum in a presigned URL binds the body', async ({ s3, Bucket }) => {
    const url = await getSignedUrl(s3, new PutObjectCommand({ Bucket, Key, ChecksumCRC32: 'y/Q5Jg==' }));
    expect(await outcome(url, { method: 'PUT', body: 'other' })).toBe('BadDigest');
    expect(await outcome(url, { method: 'PUT', body: '123456789' })).toBe(200);
  });

  test('a hash that a URL was signed with cannot be waived by a header', async ({ site, Bucket }) => {
    const { host, hostname } = new URL(site.url);
    const headers = { host, 'X-Amz-Content-Sha256': digest('sha256', 'meant') };
    const { path, query } = await site.signer.presign({
      method: 'PUT',
      protocol: 'http:',
      hostname,
      path: `/${Bucket}/k`,
      headers,
    });
    const url = `${site.url}${path}?${new URLSearchParams(query)}`;
    const waiver = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    expect(await outcome(url, { method: 'PUT', body: 'other', headers: waiver })).toBe(
      'XAmzContentSHA256Mismatch',
    );
    expect(await outcome(url, { method: 'PUT', body: 'meant' })).toBe(200);
  });

  test('a URL with Signature 2 covers its key, its time and its operation', async ({ site, s3, Bucket }) => {
    await s3.putObject({ Bucket, Key: 'a b', Body: 'hello' });
    const urlUntil = (Expires: number) => {
      const Signature = signV2(site, `GET\n\n\n${Expires}\n/${Bucket}/a%20b`);
      const query = new URLSearchParams({
        AWSAccessKeyId: site.keys.accessKeyId,
        Expires: `${Expires}`,
        Signature,
      });
      return `${site.url}/${Bucket}/a%20b?${query}`;
    };
    const url = urlUntil(Math.floor(Date.now() / 1000) + 600);
    expect(await (await fetch(url)).text()).toBe('hello');
    expect(await outcome(urlUntil(1000))).toBe('AccessDenied');
    expect(await outcome(`${url}&x-amz-meta-a=1%0Ax-amz-meta-b:2`)).toBe('InvalidArgument');
    for (const altered of [url.replace('a%20b', 'c'), `${url}&tagging`, `${url}&X-Amz-Copy-Source=a`]) {
      expect(await outcome(altered)).toBe('SignatureDoesNotMatch');
    }
  });

  test("the nodes hold each key pair to its config's role and prefix, until it is revoked", async ({
    cluster,
    Bucket,
    s3,
  }) => {
    const rdcds = (...args) => promisify(execFile)(process.execPath, [CLI, ...args, '--dir', cluster.dir]);
    const config = join(cluster.root, 'reader.json');
    await rdcds('grant', 'reader', '--role', 'read', '--prefix', `${Bucket}/open/`, '--out', config);
    const site = await Site.open(cluster, { configs: [config, cluster.clientConfig] });
    for (const Key of ['open/a', 'shut/a'])
      await s3.putObject({ Bucket, Key, Body: Key, Metadata: { m: 'n' } });

    // Each node reads its config in its own time, and a put is refused for lack of nodes until all but one have.
    const reader = await cluster.connect(readJson(config));
    await eventually(async () => expect((await reader.status()).maxSecrecy).toBe(1));
    expect(await site.text(Bucket, 'open/a')).toBe('open/a');
    expect((await site.s3.listBuckets({})).Buckets).toMatchObject([{ Name: Bucket }]);
    expect((await site.s3.listObjectsV2({ Bucket })).Contents).toMatchObject([{ Key: 'open/a' }]);
    expect(await refusal(site.s3.getObject({ Bucket, Key: 'open/b' }))).toBe('404 NoSuchKey');
    expect(await refusal(site.s3.getObject({ Bucket, Key: 'shut/a' }))).toBe('403 AccessDenied');
    expect(await refusal(site.s3.putObject({ Bucket, Key: 'open/b', Body: '' }))).toBe('403 AccessDenied');

    await rdcds('revoke', 'reader');
    await eventually(async () =>
      expect(await refusal(site.text(Bucket, 'open/a'))).toBe('403 InvalidAccessKeyId'),
    );
    await site.client({ credentials: site.gateway.keys[1] }).headObject({ Bucket, Key: 'shut/a' });
  });
});

describe('browsers', () => {
  function formOf(fields: Record<string, string>, file: Uint8Array | string = 'hello'): FormData {
    const form = new FormData();
    for (const [name, value] of Object.entries(fields)) form.append(name, value);
    form.append('file', new Blob([file]), 'photo $&.png');
    return form;
  }
  const post = (url: string, body: FormData) => outcome(url, { method: 'POST', body });

  test("a form stores its file under the file's name, with its fields as metadata", async ({
    s3,
    Bucket,
    store,
  }) => {
    const Fields = {
      'Content-Type': 'image/png',
      'x-amz-meta-by': 'me',
      'x-amz-storage-class': 'STANDARD_IA',
      success_action_status: '201',
    };
    // biome-ignore lint/suspicious/noTemplateCurlyInString: this is how S3 spells it
    const { url, fields } = await createPresignedPost(s3, { Bucket, Key: 'in/${filename}', Fields });
    const file = randomBytes(9 * MIB);
    expect(await post(url, formOf(fields, file))).toBe(201);
    await expectObject(store, `${Bucket}/in/photo $&.png`, file);
    const head = await s3.headObject({ Bucket, Key: 'in/photo $&.png' });
    expect(head).toMatchObject({ ContentType: 'image/png', Metadata: { by: 'me' } });
    expect((await store.stat(`${Bucket}/in/photo $&.png`)).compact).toBe(true);
  });

  test('a form is refused if a part of it would be ignored', async ({ s3, Bucket, store }) => {
    const { url, fields } = await createPresignedPost(s3, { Bucket, Key });
    const twoFiles = formOf(fields);
    twoFiles.append('file', new Blob(['second']), 'second.png');
    expect(await post(url, twoFiles)).toBe('InvalidArgument');
    for (const headers of [{ 'if-none-match': '*' }, { 'x-amz-storage-class': 'STANDARD_IA' }]) {
      expect(await outcome(url, { method: 'POST', body: formOf(fields), headers })).toBe('InvalidRequest');
    }
    expect(await keysOf(store, { prefix: `${Bucket}/` })).toEqual([]);
  });

  test('a form that strays from its policy, or is cut short, stores nothing', async ({
    site,
    s3,
    Bucket,
    store,
  }) => {
    const Conditions = [['content-length-range', 2, 5]];
    const { url, fields } = await createPresignedPost(s3, { Bucket, Key, Conditions });
    expect(await post(url, formOf(fields, 'longer'))).toBe('EntityTooLarge');
    expect(await post(url, formOf(fields, 'x'))).toBe('EntityTooSmall');
    expect(await post(url, formOf({ ...fields, key: 'other' }))).toBe('AccessDenied');
    expect(await post(url, formOf({ ...fields, 'Content-Type': 'text/html' }))).toBe('AccessDenied');
    expect(await post(`${site.url}/${await site.newBucket()}`, formOf(fields))).toBe('AccessDenied');
    expect(await post(url, formOf({ ...fields, Policy: btoa('{}') }))).toBe('SignatureDoesNotMatch');
    expect(await post(url, formOf({ key: Key }))).toBe('AccessDenied');
    const padding = Object.fromEntries(
      Array.from({ length: 20 }, (_, n) => [`x-ignore-${n}`, 'x'.repeat(30_000)]),
    );
    expect(await post(url, formOf({ ...fields, ...padding }))).toBe('MaxPostPreDataLengthExceededError');

    const whole = new Response(formOf(fields));
    const [headers, text] = [{ 'content-type': whole.headers.get('content-type') }, await whole.text()];
    for (const end of [10, text.indexOf('name="file"'), text.indexOf('hello') + 3]) {
      expect(await outcome(url, { method: 'POST', headers, body: text.slice(0, end) })).toMatch(
        /Malformed|Invalid/,
      );
    }
    expect(await keysOf(store, { prefix: Bucket })).toEqual([]);
  });

  test('a form with Signature 2 is sent on to where it asks', async ({ site, Bucket }) => {
    const open = { key: Key, success_action_redirect: 'http://127.0.0.1/done?a=1' };
    const expiration = new Date(Date.now() + 600_000).toISOString();
    const policy = btoa(JSON.stringify({ expiration, conditions: [{ bucket: Bucket }, open] }));
    const body = formOf({
      ...open,
      AWSAccessKeyId: site.keys.accessKeyId,
      policy,
      signature: signV2(site, policy),
    });
    const { status, headers } = await fetch(`${site.url}/${Bucket}`, {
      method: 'POST',
      body,
      redirect: 'manual',
    });
    const query = Object.fromEntries(new URL(headers.get('location')).searchParams);
    expect([status, query]).toEqual([303, { a: '1', bucket: Bucket, key: Key, etag: headers.get('etag') }]);
    expect(await site.text(Bucket, Key)).toBe('hello');
  });

  test('CORS lets in the origins, methods and headers of a rule, and no others', async ({
    site,
    s3,
    Bucket,
  }) => {
    const preflight = (origin: string, method: string, wanted = '') =>
      fetch(`${site.url}/${Bucket}/k`, {
        method: 'OPTIONS',
        headers: {
          origin,
          'access-control-request-method': method,
          'access-control-request-headers': wanted,
        },
      });
    const origin = 'https://app.example.test';
    expect((await preflight(origin, 'PUT')).status).toBe(403);
    const rule = { AllowedOrigins: ['https://*.example.test'], AllowedMethods: ['PUT', 'GET'] };
    const CORSRules = [{ ...rule, AllowedHeaders: ['X-Amz-*'], ExposeHeaders: ['ETag'] }];
    await s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } });

    expect(Object.fromEntries((await preflight(origin, 'PUT', 'X-Amz-Meta-A')).headers)).toMatchObject({
      'access-control-allow-origin': origin,
      'access-control-allow-headers': 'x-amz-meta-a',
    });
    expect((await preflight(`${origin}.other.test`, 'PUT')).status).toBe(403);
    expect((await preflight(origin, 'DELETE')).status).toBe(403);
    expect((await preflight(origin, 'PUT', 'authorization')).status).toBe(403);

    const missing = await site.send('GET', `/${Bucket}/k`, { unsigned: { origin } });
    expect(missing).toMatchObject({ status: 404, headers: { 'access-control-expose-headers': 'ETag' } });
    const foreign = await site.send('GET', `/${Bucket}/k`, { unsigned: { origin: 'https://other.test' } });
    expect(foreign.headers).not.toHaveProperty('access-control-allow-origin');
  });
});
