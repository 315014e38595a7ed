// The listings of a bucket. The nodes group and page its keys, so a page costs the same in a bucket of any size.
import type { CommonPrefix, Stat, Upload } from '@rdcds/client';
import { classOf } from '../model/classes.js';
import { checksumOf, etagOf, timeOf, typeOfChecksum } from '../model/metadata.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { countOf, encodePath, type Fields } from '../wire/request.js';
import { renderXml, type XmlFields } from '../wire/xml.js';
import { type Call, ownerOf, pageSizeFor, requireBucket, takePage } from './call.js';

const MAX_PAGE = 1000;

/** A page's size as a client asks for it, within the limit. */
export function pageCountOf(fields: Fields, name: string): number {
  return Math.min(countOf(fields, name) ?? MAX_PAGE, MAX_PAGE);
}

/** A token is the last name that was listed, so any gateway can go on from it. */
export function tokenFor(name: string | undefined): string | undefined {
  return name && Buffer.from(name).toString('base64url');
}

export function parseToken(query: Fields): string | undefined {
  const token = query.get('continuation-token');
  if (!token) return undefined;
  const name = Buffer.from(token, 'base64url').toString();
  if (tokenFor(name) !== token)
    throw new S3Error('InvalidArgument', 'No listing gave this continuation token.');
  return name;
}

/** What all listings share: the parameters, and one page of entries and of groups. */
class Listing<Entry extends { key: string }> {
  readonly prefix: string;
  readonly delimiter: string | undefined;
  readonly count: number;
  entries: Entry[] = [];
  groups: string[] = [];
  isTruncated = false;
  /** The last item, if the page is truncated. */
  last: Entry | CommonPrefix | undefined;
  /** The start of the bucket's keys in the store. */
  readonly root: string;
  private readonly encoding: string | undefined;

  constructor(
    private readonly call: Call,
    countName: string,
  ) {
    const { bucket, query } = call.request;
    this.root = `${bucket}/`;
    this.prefix = query.get('prefix') ?? '';
    this.delimiter = query.get('delimiter') || undefined;
    this.count = pageCountOf(query, countName);
    this.encoding = query.get('encoding-type') || undefined;
    if (this.encoding !== undefined && this.encoding !== 'url') {
      throw new S3Error('InvalidArgument', 'The only encoding-type is url.');
    }
  }

  async fill(items: AsyncIterable<Entry | CommonPrefix>): Promise<this> {
    const { page, isTruncated } = await takePage(items, this.count);
    if (page.length === 0) await requireBucket(this.call);
    this.entries = page.filter((item) => 'key' in item) as Entry[];
    this.groups = page.flatMap((item) => ('prefix' in item ? [this.nameOf(item)] : []));
    this.isTruncated = isTruncated;
    this.last = isTruncated ? page.at(-1) : undefined;
    return this;
  }

  get next(): string | undefined {
    return this.last && this.nameOf(this.last);
  }

  nameOf(item: Entry | CommonPrefix): string {
    return ('prefix' in item ? item.prefix : item.key).slice(this.root.length);
  }

  encode(name: string | undefined): string | undefined {
    return name && this.encoding ? encodePath(name) : name;
  }

  render(root: string, head: XmlFields, entries: XmlFields): Answer {
    return {
      xml: renderXml(root, {
        Prefix: this.encode(this.prefix),
        Delimiter: this.encode(this.delimiter),
        ...head,
        EncodingType: this.encoding,
        IsTruncated: this.isTruncated,
        ...entries,
        CommonPrefixes: this.groups.map((group) => ({ Prefix: this.encode(group) })),
      }),
    };
  }
}

async function listKeys(call: Call, after = ''): Promise<Listing<Stat>> {
  const listing = new Listing<Stat>(call, 'max-keys');
  const { root, prefix, delimiter, count } = listing;
  // The key that is the root itself has no name in S3, and comes before any `after`.
  return listing.fill(
    call.store.list({ prefix: root + prefix, after: root + after, delimiter, pageSize: pageSizeFor(count) }),
  );
}

function describeKeys(listing: Listing<Stat>, more: XmlFields): XmlFields[] {
  return listing.entries.map((stat) => {
    const checksum = checksumOf(stat);
    return {
      Key: listing.encode(listing.nameOf(stat)),
      LastModified: timeOf(stat.modified),
      ETag: etagOf(stat),
      ChecksumAlgorithm: checksum?.algorithm.name,
      ChecksumType: checksum && typeOfChecksum(checksum),
      Size: stat.size,
      StorageClass: classOf(stat),
      ...more,
    };
  });
}

export async function listObjects(call: Call): Promise<Answer> {
  const { bucket, query } = call.request;
  const marker = query.get('marker') ?? '';
  const listing = await listKeys(call, marker);
  return listing.render(
    'ListBucketResult',
    {
      Name: bucket,
      // In this listing alone, AWS's own clients do not decode the prefix.
      Prefix: listing.prefix,
      Marker: listing.encode(marker),
      NextMarker: listing.encode(listing.next),
      MaxKeys: listing.count,
    },
    { Contents: describeKeys(listing, { Owner: ownerOf(call) }) },
  );
}

export async function listObjectsV2(call: Call): Promise<Answer> {
  const { bucket, query } = call.request;
  if (query.get('list-type') !== '2') throw new S3Error('InvalidArgument', 'The only list-type is 2.');
  const listing = await listKeys(call, parseToken(query) ?? query.get('start-after'));
  const Owner = query.get('fetch-owner')?.toLowerCase() === 'true' ? ownerOf(call) : undefined;
  return listing.render(
    'ListBucketResult',
    {
      Name: bucket,
      StartAfter: listing.encode(query.get('start-after')),
      ContinuationToken: query.get('continuation-token'),
      NextContinuationToken: tokenFor(listing.next),
      KeyCount: listing.entries.length + listing.groups.length,
      MaxKeys: listing.count,
    },
    { Contents: describeKeys(listing, { Owner }) },
  );
}

/** In a bucket without versioning, each object is the one version `null`. */
export async function listObjectVersions(call: Call): Promise<Answer> {
  const { bucket, query } = call.request;
  const marker = query.get('key-marker') ?? '';
  const listing = await listKeys(call, marker);
  return listing.render(
    'ListVersionsResult',
    {
      Name: bucket,
      KeyMarker: listing.encode(marker),
      VersionIdMarker: query.get('version-id-marker') ?? '',
      NextKeyMarker: listing.encode(listing.next),
      NextVersionIdMarker: listing.next && 'null',
      MaxKeys: listing.count,
    },
    { Version: describeKeys(listing, { VersionId: 'null', IsLatest: true, Owner: ownerOf(call) }) },
  );
}

export async function listMultipartUploads(call: Call): Promise<Answer> {
  const { bucket, query } = call.request;
  const listing = new Listing<Upload>(call, 'max-uploads');
  const marker = query.get('key-marker') ?? '';
  const afterUploadId = (marker && query.get('upload-id-marker')) || undefined;
  const [prefix, after] = [listing.root + listing.prefix, listing.root + marker];
  const uploads = call.store.listUploads({
    prefix,
    after,
    afterUploadId,
    pageSize: pageSizeFor(listing.count),
  });
  const { last, entries } = await listing.fill(grouped(uploads, prefix, listing.delimiter, after));
  const described = entries.map((upload) => ({
    Key: listing.encode(listing.nameOf(upload)),
    UploadId: upload.uploadId,
    Initiator: ownerOf(call),
    Owner: ownerOf(call),
    StorageClass: classOf(upload),
    Initiated: timeOf(upload.started),
  }));
  return listing.render(
    'ListMultipartUploadsResult',
    {
      Bucket: bucket,
      KeyMarker: listing.encode(marker),
      UploadIdMarker: afterUploadId ?? '',
      NextKeyMarker: listing.encode(listing.next),
      NextUploadIdMarker: last && 'uploadId' in last ? last.uploadId : undefined,
      MaxUploads: listing.count,
    },
    { Upload: described },
  );
}

/** The nodes do not group uploads, of which there are few. A group that holds `after` has been listed. */
async function* grouped(
  uploads: AsyncIterable<Upload>,
  prefix: string,
  delimiter: string | undefined,
  after: string,
): AsyncGenerator<Upload | CommonPrefix> {
  let listed = after;
  for await (const upload of uploads) {
    const at = delimiter ? upload.key.indexOf(delimiter, prefix.length) : -1;
    const group = upload.key.slice(0, at) + delimiter;
    if (at < 0) {
      yield upload;
    } else if (!listed.startsWith(group)) {
      listed = group;
      yield { prefix: group };
    }
  }
}
