// The features of S3 that this gateway lacks. A request for one is refused, never accepted and ignored, since its
// sender would believe the data replicated or public. A question about one gets the answer of a private bucket
// with nothing switched on.
import * as z from 'zod';
import { CLASS_HEADER, checkClass } from '../model/classes.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { notOffered, type S3Code, S3Error } from '../wire/errors.js';
import { renderXml, type XmlFields } from '../wire/xml.js';
import { required } from '../wire/xml-parser.js';
import {
  type Call,
  ownerOf,
  type RouteRow,
  readDocument,
  requireBucket,
  requireObject,
  targetOf,
} from './call.js';

const PRIVATE_ACLS = ['private', 'bucket-owner-read', 'bucket-owner-full-control'];
const KEYED_ENCRYPTION = "encryption under a customer's or a KMS key. The store hides data without keys";
const text = z.string().optional();
const GRANT = z.object({
  Grantee: z.object({ ID: text, DisplayName: text, EmailAddress: text, URI: text }),
  Permission: z.string(),
});
const ACL = {
  root: 'AccessControlPolicy',
  content: z.object({
    Owner: z.object({ ID: text, DisplayName: text }).optional(),
    AccessControlList: z.object({ Grant: z.array(GRANT) }),
  }),
};

/** Each row has a header, the feature that it asks for, and any value of it that is acceptable. */
const FEATURE_HEADERS: readonly [name: RegExp, feature: string, harmless?: RegExp][] = [
  [/^x-amz-server-side-encryption$/, KEYED_ENCRYPTION, /^AES256$/],
  [/^x-amz-server-side-encryption-bucket-key-enabled$/, KEYED_ENCRYPTION, /^false$/i],
  [/^x-amz-(copy-source-)?server-side-encryption/, KEYED_ENCRYPTION],
  [/^x-amz-bucket-namespace$/, 'namespaces of buckets', /^global$/],
  [
    /^x-amz-object-lock-(?!(mode|retain-until-date|legal-hold)$)/,
    'other locks than retention and legal hold',
  ],
  [/^x-amz-object-ownership$/, 'owners of objects', /^BucketOwnerEnforced$/],
  [/^x-amz-website-redirect-location$/, 'websites'],
  [/^x-amz-write-offset-bytes$/, 'appends'],
  [/^x-amz-rename-source/, 'renames'],
  [/^x-amz-if-match-(?!(size|last-modified-time)$)/, 'conditions on when an upload began'],
  [/^x-amz-mfa$/, 'multi-factor deletes'],
];

/** The settings whose absence S3 reports as an error, by their parameter. */
const ABSENT_SETTINGS: Record<string, [name: string, code: S3Code]> = {
  policy: ['BucketPolicy', 'NoSuchBucketPolicy'],
  encryption: ['BucketEncryption', 'ServerSideEncryptionConfigurationNotFoundError'],
  replication: ['BucketReplication', 'ReplicationConfigurationNotFoundError'],
  website: ['BucketWebsite', 'NoSuchWebsiteConfiguration'],
};

/** The settings that every bucket has, and that cannot be changed here. */
const FIXED_SETTINGS: Record<string, [name: string, root: string, content: XmlFields]> = {
  logging: ['BucketLogging', 'BucketLoggingStatus', {}],
  notification: ['BucketNotificationConfiguration', 'NotificationConfiguration', {}],
  accelerate: ['BucketAccelerateConfiguration', 'AccelerateConfiguration', {}],
  requestPayment: ['BucketRequestPayment', 'RequestPaymentConfiguration', { Payer: 'BucketOwner' }],
  policyStatus: ['BucketPolicyStatus', 'PolicyStatus', { IsPublic: false }],
  ownershipControls: [
    'BucketOwnershipControls',
    'OwnershipControls',
    { Rule: { ObjectOwnership: 'BucketOwnerEnforced' } },
  ],
  publicAccessBlock: [
    'PublicAccessBlock',
    'PublicAccessBlockConfiguration',
    { BlockPublicAcls: true, IgnorePublicAcls: true, BlockPublicPolicy: true, RestrictPublicBuckets: true },
  ],
};

/** The query parameters that name an unsupported feature. */
export const UNSUPPORTED_PARAMETERS = [
  ...Object.keys(ABSENT_SETTINGS),
  ...Object.keys(FIXED_SETTINGS),
  ...`abac analytics intelligent-tiering inventory metadataConfiguration metadataTable metrics
  renameObject restore select session torrent`.split(/\s+/),
];

/** The routes that read each of those settings, or delete one that is absent. */
export const SETTING_ROUTES: readonly RouteRow[] = [
  ...Object.entries(FIXED_SETTINGS).map(([parameter, [name, root, content]]) =>
    onBucket(`GET bucket?${parameter}`, `Get${name}`, () => ({ xml: renderXml(root, content) })),
  ),
  ...Object.entries(ABSENT_SETTINGS).flatMap(([parameter, [name, code]]) => [
    onBucket(`GET bucket?${parameter}`, `Get${name}`, () => {
      throw new S3Error(code, `No bucket here has the setting ${parameter}.`);
    }),
    onBucket(`DELETE bucket?${parameter}`, `Delete${name}`, () => NO_CONTENT),
  ]),
];

function onBucket(pattern: string, name: string, answer: () => Answer): RouteRow {
  return [pattern, name, (call) => requireBucket(call).then(answer)];
}

/** Refuses a request whose headers ask for an unsupported feature. It runs before every operation. */
export function refuseUnsupported({ request: { headers }, ownerId }: Call): void {
  for (const [name, value] of headers) {
    if (!name.startsWith('x-amz-') || value === '') continue;
    const [, feature, harmless] = FEATURE_HEADERS.find(([pattern]) => pattern.test(name)) ?? [];
    if (feature && !harmless?.test(value)) throw notOffered(feature);
    if (name.startsWith('x-amz-grant-') || (name === 'x-amz-acl' && !PRIVATE_ACLS.includes(value)))
      throw noAcls();
    if (name === CLASS_HEADER) checkClass(value);
    if (name.endsWith('-expected-bucket-owner') && !name.startsWith('x-amz-meta-') && value !== ownerId) {
      throw new S3Error('AccessDenied', 'The bucket does not have the owner that was expected.');
    }
  }
}

/**
 * Refuses mc's calls to MinIO's own services. They would pass for S3 requests or for malformed ones, so this runs
 * before parsing. A real bucket may be named "minio", so the admin API is recognised by its user agent too.
 */
export function refuseMinioCalls(url: string, userAgent = ''): void {
  if (url.startsWith('/minio/') && userAgent.includes('madmin-go/'))
    throw notOffered("MinIO's admin API. The rdcds command manages the store");
  if (/^\/[^/?]*\/?\?events=s3/.test(url)) throw notOffered('watching for events');
}

export async function getAcl(call: Call): Promise<Answer> {
  await requireTarget(call);
  const grantee = 'Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="CanonicalUser"';
  return {
    xml: renderXml('AccessControlPolicy', {
      Owner: ownerOf(call),
      AccessControlList: { Grant: { [grantee]: ownerOf(call), Permission: 'FULL_CONTROL' } },
    }),
  };
}

/** Accepts only the private ACL, which everything here already has. Tools set that one after a copy. */
export async function putAcl(call: Call): Promise<Answer> {
  const policy = await readDocument(call, ACL);
  if (policy || !call.request.headers.has('x-amz-acl')) {
    const grants = required(policy).AccessControlList.Grant;
    const isPrivate = grants.every(
      ({ Grantee, Permission }) => Grantee.ID === call.ownerId && Permission === 'FULL_CONTROL',
    );
    if (grants.length === 0 || !isPrivate) throw noAcls();
  }
  await requireTarget(call);
  return {};
}

async function requireTarget(call: Call): Promise<unknown> {
  return call.request.key === '' ? requireBucket(call) : requireObject(call, await targetOf(call));
}

function noAcls(): S3Error {
  return new S3Error(
    'AccessControlListNotSupported',
    'Everything here is private. Give access with `rdcds grant`.',
  );
}
