// Stores a distinctive value in every field that S3 has for one, and proves that the gateway gives it back.
import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import type { S3Bucket } from '../../harness/s3-client.js';

const ALGORITHMS = ['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'] as const;

export class Samples {
  /** What no node may learn, by name. */
  readonly secrets: Record<string, Buffer> = {};

  constructor(private readonly bucket: S3Bucket) {}

  async storeAll(): Promise<void> {
    await this.bucket.create();
    await this.storeBucketSettings();
    for (const algorithm of ALGORITHMS) await this.storeObject(algorithm);
    await this.storeCopy('object-SHA256');
    await this.storeFinishedUpload();
    await this.storeParts('unfinished', 2);
  }

  private text(name: string): string {
    const text = randomBytes(12).toString('hex');
    this.secrets[name] = Buffer.from(text);
    return text;
  }

  /** Both the digest and its text, which might itself be stored in hex or base64. */
  private noteDigest(name: string, text: string, encoding: 'hex' | 'base64'): void {
    const [digest] = text.replaceAll('"', '').split('-');
    this.secrets[name] = Buffer.from(digest, encoding);
    this.secrets[`${name}, as text`] = Buffer.from(digest);
  }

  private headers(owner: string) {
    const text = (field: string) => this.text(`${field} of ${owner}`);
    return {
      ContentType: `application/x-${text('content type')}`,
      ContentDisposition: `attachment; filename=${text('disposition')}`,
      ContentEncoding: text('encoding'),
      ContentLanguage: text('language'),
      CacheControl: text('cache control'),
      Metadata: { [text('metadata name')]: text('metadata value') },
    };
  }

  private tag(owner: string) {
    return { Key: this.text(`tag name of ${owner}`), Value: this.text(`tag value of ${owner}`) };
  }

  private body(owner: string): Buffer {
    return Buffer.from(this.text(`content of ${owner}`).repeat(500));
  }

  private async expectStored(key: string, fields: object, tag: object): Promise<void> {
    const { client } = this.bucket;
    const { Body, ...read } = await client.getObject({ ...this.bucket.at(key), ChecksumMode: 'ENABLED' });
    await Body.transformToByteArray();
    expect(read).toMatchObject(fields);
    expect((await client.getObjectTagging(this.bucket.at(key))).TagSet).toEqual([tag]);
  }

  private async storeBucketSettings(): Promise<void> {
    const { client, name: Bucket } = this.bucket;
    const rule = { AllowedMethods: ['GET'], AllowedOrigins: [`https://${this.text('CORS origin')}.test`] };
    await client.putBucketCors({ Bucket, CORSConfiguration: { CORSRules: [rule] } });
    expect((await client.getBucketCors({ Bucket })).CORSRules).toMatchObject([rule]);
    const TagSet = [this.tag('the bucket')];
    await client.putBucketTagging({ Bucket, Tagging: { TagSet } });
    expect((await client.getBucketTagging({ Bucket })).TagSet).toEqual(TagSet);
  }

  private async storeObject(algorithm: (typeof ALGORITHMS)[number]): Promise<void> {
    const key = `object-${algorithm}`;
    const [headers, tag, field] = [this.headers(key), this.tag(key), `Checksum${algorithm}`];
    const { ETag, [field]: checksum } = await this.bucket.put(key, this.body(key), {
      ...headers,
      ChecksumAlgorithm: algorithm,
      Tagging: `${tag.Key}=${tag.Value}`,
    });
    this.noteDigest(`ETag of ${key}`, ETag, 'hex');
    this.noteDigest(`checksum of ${key}`, checksum, 'base64');
    await this.expectStored(key, { ...headers, ETag, [field]: checksum }, tag);
  }

  /** A copy onto itself changes only attributes, and so do new tags. */
  private async storeCopy(source: string): Promise<void> {
    const { client, name } = this.bucket;
    for (const key of ['copy', source]) {
      const [headers, tag] = [this.headers(`the copy to ${key}`), this.tag(`the copy to ${key}`)];
      const target = this.bucket.at(key);
      await client.copyObject({
        ...target,
        ...headers,
        CopySource: `${name}/${source}`,
        MetadataDirective: 'REPLACE',
      });
      await client.putObjectTagging({ ...target, Tagging: { TagSet: [tag] } });
      await this.expectStored(key, headers, tag);
    }
  }

  private async storeParts(key: string, count: number) {
    const { client } = this.bucket;
    const [headers, tag] = [this.headers(key), this.tag(key)];
    const object = { ...this.bucket.at(key), ChecksumAlgorithm: 'SHA256' as const };
    const { UploadId } = await client.createMultipartUpload({
      ...object,
      ...headers,
      Tagging: `${tag.Key}=${tag.Value}`,
    });
    const parts = [];
    for (let PartNumber = 1; PartNumber <= count; PartNumber++) {
      const owner = `part ${PartNumber} of ${key}`;
      const { ETag, ChecksumSHA256 } = await client.uploadPart({
        ...object,
        UploadId,
        PartNumber,
        Body: this.body(owner),
      });
      this.noteDigest(`ETag of ${owner}`, ETag, 'hex');
      this.noteDigest(`checksum of ${owner}`, ChecksumSHA256, 'base64');
      parts.push({ PartNumber, ETag, ChecksumSHA256 });
    }
    const upload = { ...this.bucket.at(key), UploadId };
    expect((await client.listParts(upload)).Parts).toMatchObject(parts);
    return { upload, parts, headers, tag };
  }

  /** Of one part, since two would take 5 MiB, and so much noise often holds a CRC by chance. */
  private async storeFinishedUpload(): Promise<void> {
    const { upload, parts, headers, tag } = await this.storeParts('finished', 1);
    const { ETag, ChecksumSHA256 } = await this.bucket.client.completeMultipartUpload({
      ...upload,
      MultipartUpload: { Parts: parts },
    });
    this.noteDigest('ETag of finished', ETag, 'hex');
    this.noteDigest('checksum of finished', ChecksumSHA256, 'base64');
    await this.expectStored('finished', { ...headers, ETag }, tag);
  }
}
