// What S3 has and this gateway does not. A request for any of it is refused, never accepted and ignored: its
// sender would believe the data locked, versioned or public. A question about it gets the true answer, which is
// that of a private bucket with nothing switched on.
import { CLASS_HEADER, checkClass } from '../model/classes.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { notOffered, type S3Code, S3Error } from '../wire/errors.js';
import { renderXml, type XmlFields, XmlReader } from '../wire/xml.js';
import { type Call, type Operation, ownerOf, readDocument, requireBucket, requireObject } from './call.js';

const PRIVATE_ACLS = ['private', 'bucket-owner-read', 'bucket-owner-full-control'];

/** By header: the feature that it asks for, and the value, if any, that asks for nothing. */
const FEATURE_HEADERS: readonly [name: RegExp, feature: string, harmless?: RegExp][] = [
  [
    /^x-amz-(copy-source-)?server-side-encryption/,
    'server-side encryption. The store hides data without keys',
  ],
  [/^x-amz-object-lock-legal-hold$/, 'object lock', /^OFF$/],
  [/^x-amz-object-lock-(?!legal-hold$)/, 'object lock'],
  [/^x-amz-bucket-object-lock-enabled$/, 'object lock', /^false$/i],
  [/^x-amz-object-ownership$/, 'owners of objects', /^BucketOwnerEnforced$/],
  [/^x-amz-website-redirect-location$/, 'websites'],
  [/^x-amz-write-offset-bytes$/, 'appends'],
  [/^x-amz-rename-source/, 'renames'],
  [/^x-amz-if-match-/, 'conditions on time or size'],
  [/^x-amz-mfa$/, 'multi-factor deletes'],
];

/** The settings whose absence S3 reports as an error, by their parameter. */
const ABSENT_SETTINGS: Record<string, [name: string, code: S3Code]> = {
  policy: ['BucketPolicy', 'NoSuchBucketPolicy'],
  lifecycle: ['BucketLifecycle', 'NoSuchLifecycleConfiguration'],
  encryption: ['BucketEncryption', 'ServerSideEncryptionConfigurationNotFoundError'],
  replication: ['BucketReplication', 'ReplicationConfigurationNotFoundError'],
  website: ['BucketWebsite', 'NoSuchWebsiteConfiguration'],
  'object-lock': ['ObjectLockConfiguration', 'ObjectLockConfigurationNotFoundError'],
};

/** The settings that every bucket has, and that cannot be changed here. */
const FIXED_SETTINGS: Record<string, [name: string, root: string, content: XmlFields]> = {
  versioning: ['BucketVersioning', 'VersioningConfiguration', {}],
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

/** The parameters that name something that is left out. */
export const LEFT_OUT_PARAMETERS = [
  ...Object.keys(ABSENT_SETTINGS),
  ...Object.keys(FIXED_SETTINGS),
  ...`abac analytics intelligent-tiering inventory legal-hold metadataConfiguration metadataTable metrics
  renameObject restore retention select session torrent`.split(/\s+/),
];

export interface SettingOperation {
  method: 'GET' | 'DELETE';
  parameter: string;
  name: string;
  run: Operation;
}

/** Reading each of those settings, and deleting one that is absent. */
export const SETTING_OPERATIONS: readonly SettingOperation[] = [
  ...Object.entries(FIXED_SETTINGS).map(([parameter, [name, root, content]]) =>
    onBucket('GET', parameter, `Get${name}`, () => ({ xml: renderXml(root, content) })),
  ),
  ...Object.entries(ABSENT_SETTINGS).flatMap(([parameter, [name, code]]) => [
    onBucket('GET', parameter, `Get${name}`, () => {
      throw new S3Error(code, `No bucket here has the setting ${parameter}.`);
    }),
    onBucket('DELETE', parameter, `Delete${name}`, () => NO_CONTENT),
  ]),
];

function onBucket(
  method: SettingOperation['method'],
  parameter: string,
  name: string,
  answer: () => Answer,
): SettingOperation {
  return { method, parameter, name, run: (call) => requireBucket(call).then(answer) };
}

/** Comes before every operation. */
export function refuseLeftOut({ request: { headers, query }, ownerId }: Call): void {
  checkVersionId(query.get('versionId'));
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

export function checkVersionId(versionId: string | undefined): void {
  if (versionId === undefined || versionId === 'null') return;
  throw new S3Error('InvalidArgument', 'Buckets here keep no versions, so the only version id is null.');
}

export async function getObjectLock(call: Call): Promise<Answer> {
  await requireObject(call);
  throw new S3Error('InvalidRequest', 'The bucket has no object lock configuration.');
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

/** Takes only the ACL that everything has. Tools set that one after a copy. */
export async function putAcl(call: Call): Promise<Answer> {
  const xml = await readDocument(call);
  if (xml.length > 0 || !call.request.headers.has('x-amz-acl')) {
    const grants = XmlReader.parse(xml, 'AccessControlPolicy', ['Owner', 'AccessControlList'])
      .one('AccessControlList', ['Grant'])
      .all('Grant', ['Grantee', 'Permission']);
    const isOwners = (grant: XmlReader): boolean =>
      grant.one('Grantee', ['ID', 'DisplayName', 'EmailAddress', 'URI']).optionalText('ID') ===
        call.ownerId && grant.text('Permission') === 'FULL_CONTROL';
    if (grants.length === 0 || !grants.every(isOwners)) throw noAcls();
  }
  await requireTarget(call);
  return {};
}

function requireTarget(call: Call): Promise<unknown> {
  return call.request.key === '' ? requireBucket(call) : requireObject(call);
}

function noAcls(): S3Error {
  return new S3Error(
    'AccessControlListNotSupported',
    'Everything here is private. Give access with `rdcds grant`.',
  );
}
