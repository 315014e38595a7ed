// How S3 names a key's versions. The ids are the store's own.
import type { BucketSettings, Change } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import type { AnswerHeaders } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';

export const VERSION_HEADER = 'x-amz-version-id';
export const MARKER_HEADER = 'x-amz-delete-marker';

/**
 * The id to give the store for one that a client has named. Without versioning, `null` is simply the key's object. The
 * store is then given no id, since a cluster below format 3 takes none.
 */
export function parseVersionId(
  id: string | undefined,
  settings: BucketSettings | undefined,
): string | undefined {
  if (id === undefined) return undefined;
  if (!/^(null|[1-9]\d{0,13})$/.test(id))
    throw new S3Error('InvalidArgument', `${quote(id)} is not the id of a version.`);
  if (settings?.versioning) return id;
  if (id === 'null') return undefined;
  throw new S3Error('InvalidArgument', 'The bucket keeps no versions, so the only version id is null.');
}

/** S3 does not name the null version when it makes one. */
export function newVersionHeader({ versionId }: Pick<Change, 'versionId'>): AnswerHeaders {
  return { [VERSION_HEADER]: versionId === 'null' ? undefined : versionId };
}
