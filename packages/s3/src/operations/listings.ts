// The listings of a bucket. The nodes apply the delimiter and the paging, so a page costs the same in a bucket of any
// size.
import type { CommonPrefix, GroupedListOptions, Stat, Upload, Version } from '@rdcds/client';
import { classOf } from '../model/classes.js';
import { checksumOf, quotedEtagOf, typeOfChecksum, xmlTimeOf } from '../model/metadata.js';
import { parseVersionId } from '../model/versions.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { countOf, encodePath, type Fields } from '../wire/request.js';
import { renderXml, type XmlFields, xmlSafeName } from '../wire/xml.js';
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

/** What all listings share: the parameters, and one page of entries and common prefixes. */
class Listing<Entry extends { key: string }> {
  readonly prefix: string;
  readonly delimiter: string | undefined;
  readonly count: number;
  entries: Entry[] = [];
  commonPrefixes: string[] = [];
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
    this.commonPrefixes = page.flatMap((item) => ('prefix' in item ? [this.nameOf(item)] : []));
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
        CommonPrefixes: this.commonPrefixes.map((group) => ({ Prefix: this.encode(group) })),
      }),
    };
  }
}

async function listKeys(call: Call, after = ''): Promise<Listing<Stat>> {
  const listing = new Listing<Stat>(call, 'max-keys');
  const { root, prefix, delimiter, count } = listing;
  // The key `bucket/` has no name in S3. Listing after `root` leaves it out.
  const query = { prefix: root + prefix, after: root + after, delimiter, pageSize: pageSizeFor(count) };
  return listing.fill(withoutVectors(call, query));
}

/** Vectors are not listed, since a sync tool would try to download one, or delete it for having no file. */
async function* withoutVectors(call: Call, query: GroupedListOptions): AsyncGenerator<Stat | CommonPrefix> {
  for await (const item of call.store.list(query)) {
    if ('prefix' in item || item.type === 'bytes') yield item;
    else if (query.pageSize === undefined) call.signal.throwIfAborted();
    // Many more vectors may follow, so go on in pages of the full size.
    else return yield* withoutVectors(call, { ...query, after: item.key, pageSize: undefined });
  }
}

function describeKey(listing: Listing<Stat>, stat: Stat, more: XmlFields): XmlFields {
  const checksum = checksumOf(stat);
  return {
    Key: listing.encode(listing.nameOf(stat)),
    LastModified: xmlTimeOf(stat.modified),
    ETag: quotedEtagOf(stat),
    ChecksumAlgorithm: checksum?.algorithm.name,
    ChecksumType: checksum && typeOfChecksum(checksum),
    Size: stat.size,
    StorageClass: classOf(stat),
    ...more,
  };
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
      Prefix: xmlSafeName(listing.prefix),
      Marker: listing.encode(marker),
      NextMarker: listing.encode(listing.next),
      MaxKeys: listing.count,
    },
    { Contents: listing.entries.map((stat) => describeKey(listing, stat, { Owner: ownerOf(call) })) },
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
      KeyCount: listing.entries.length + listing.commonPrefixes.length,
      MaxKeys: listing.count,
    },
    { Contents: listing.entries.map((stat) => describeKey(listing, stat, { Owner })) },
  );
}

export async function listObjectVersions(call: Call): Promise<Answer> {
  const { bucket, query } = call.request;
  const [marker, idMarker] = [query.get('key-marker') ?? '', query.get('version-id-marker') ?? ''];
  const { settings } = await requireBucket(call);
  // Without versioning each object is its key's one version. A plain listing gives them, even below format 3.
  const listing: Listing<Stat | Version> = settings?.versioning
    ? await listVersions(call, marker, parseVersionId(idMarker || undefined, settings))
    : await listKeys(call, marker);
  const { last, entries } = listing;
  return listing.render(
    'ListVersionsResult',
    {
      Name: bucket,
      KeyMarker: listing.encode(marker),
      VersionIdMarker: xmlSafeName(idMarker),
      NextKeyMarker: listing.encode(listing.next),
      NextVersionIdMarker: last && (('key' in last && last.versionId) || 'null'),
      MaxKeys: listing.count,
    },
    { '': entries.map((entry) => describeVersion(listing, entry, ownerOf(call))) },
  );
}

async function listVersions(
  call: Call,
  after: string,
  afterVersionId: string | undefined,
): Promise<Listing<Version>> {
  if (afterVersionId && !after)
    throw new S3Error('InvalidArgument', 'A version-id-marker needs a key-marker.');
  const listing = new Listing<Version>(call, 'max-keys');
  const { root, prefix, delimiter, count } = listing;
  const query = { prefix: root + prefix, after: root + after, delimiter, pageSize: pageSizeFor(count) };

  async function* shown(): AsyncGenerator<Version | CommonPrefix> {
    for await (const item of call.store.listVersions({ afterVersionId, ...query }))
      if ('prefix' in item || item.type === 'bytes') yield item;
  }
  return listing.fill(shown());
}

function describeVersion(listing: Listing<Stat>, entry: Stat | Version, Owner: XmlFields): XmlFields {
  if (!('isLatest' in entry))
    return { Version: describeKey(listing, entry, { VersionId: 'null', IsLatest: true, Owner }) };
  // The time keeps its milliseconds here, since rclone names and orders a key's versions by it.
  const fields = {
    LastModified: entry.modified,
    VersionId: entry.versionId,
    IsLatest: entry.isLatest,
    Owner,
  };
  return entry.deleteMarker
    ? { DeleteMarker: { Key: listing.encode(listing.nameOf(entry)), ...fields } }
    : { Version: describeKey(listing, entry, fields) };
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
    Initiated: xmlTimeOf(upload.started),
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

/** The nodes apply a delimiter only to keys, so this groups uploads. The group of `after` is already listed. */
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
