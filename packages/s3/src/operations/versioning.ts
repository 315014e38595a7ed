// Turning a bucket's versioning on, and suspending it. The nodes allow both only to an admin.
import * as z from 'zod';
import type { Answer } from '../wire/answer.js';
import { notOffered, S3Error } from '../wire/errors.js';
import { renderXml } from '../wire/xml.js';
import { required } from '../wire/xml-parser.js';
import { type Call, readDocument, requireBucket } from './call.js';

const CONFIGURATION = {
  root: 'VersioningConfiguration',
  content: z.object({
    Status: z.enum(['Enabled', 'Suspended']),
    MfaDelete: z.enum(['Enabled', 'Disabled']).optional(),
  }),
};

export async function getBucketVersioning(call: Call): Promise<Answer> {
  const { versioning } = (await requireBucket(call)).settings ?? {};
  const Status = versioning && (versioning === 'on' ? 'Enabled' : 'Suspended');
  return { xml: renderXml(CONFIGURATION.root, { Status }) };
}

export async function putBucketVersioning(call: Call): Promise<Answer> {
  const { Status, MfaDelete } = required(await readDocument(call, CONFIGURATION));
  if (MfaDelete === 'Enabled') throw notOffered('multi-factor deletes');
  const { name, settings } = await requireBucket(call);
  if (Status === 'Suspended' && settings?.lock)
    throw new S3Error(
      'InvalidBucketState',
      'The bucket has object lock, so its versioning cannot be suspended.',
    );
  const versioning = Status === 'Enabled' ? 'on' : 'suspended';
  await call.store.setBucketSettings(name, { versioning }, { signal: call.signal });
  return {};
}
