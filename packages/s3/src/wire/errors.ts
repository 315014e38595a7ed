// Every error that the gateway answers with. The code and status are S3's, since clients decide by them whether
// to retry. The message is ours, and gives the cause.
import { type ErrorCode, RdcdsError, type Wording } from '@rdcds/client';

const STATUS = {
  NotModified: 304,
  AccessControlListNotSupported: 400,
  AuthorizationHeaderMalformed: 400,
  AuthorizationQueryParametersError: 400,
  BadDigest: 400,
  BadRequest: 400,
  EntityTooLarge: 400,
  EntityTooSmall: 400,
  IncompleteBody: 400,
  InvalidArgument: 400,
  InvalidBucketName: 400,
  InvalidDigest: 400,
  InvalidLocationConstraint: 400,
  InvalidPart: 400,
  InvalidPartOrder: 400,
  InvalidPolicyDocument: 400,
  InvalidRequest: 400,
  InvalidRetentionPeriod: 400,
  InvalidStorageClass: 400,
  InvalidTag: 400,
  InvalidToken: 400,
  InvalidURI: 400,
  KeyTooLongError: 400,
  MalformedPOSTRequest: 400,
  MalformedTrailerError: 400,
  MalformedXML: 400,
  MaxMessageLengthExceeded: 400,
  MaxPostPreDataLengthExceededError: 400,
  MetadataTooLarge: 400,
  RequestTimeout: 400,
  XAmzContentSHA256Mismatch: 400,
  AccessDenied: 403,
  AccessForbidden: 403,
  InvalidAccessKeyId: 403,
  InvalidObjectState: 403,
  QuotaExceeded: 403,
  RequestTimeTooSkewed: 403,
  SignatureDoesNotMatch: 403,
  NoSuchBucket: 404,
  NoSuchBucketPolicy: 404,
  NoSuchCORSConfiguration: 404,
  NoSuchKey: 404,
  NoSuchLifecycleConfiguration: 404,
  NoSuchObjectLockConfiguration: 404,
  NoSuchTagSet: 404,
  NoSuchUpload: 404,
  NoSuchVersion: 404,
  NoSuchWebsiteConfiguration: 404,
  ObjectLockConfigurationNotFoundError: 404,
  ReplicationConfigurationNotFoundError: 404,
  ServerSideEncryptionConfigurationNotFoundError: 404,
  MethodNotAllowed: 405,
  BucketAlreadyOwnedByYou: 409,
  BucketNotEmpty: 409,
  ConditionalRequestConflict: 409,
  InvalidBucketState: 409,
  OperationAborted: 409,
  MissingContentLength: 411,
  PreconditionFailed: 412,
  InvalidRange: 416,
  InternalError: 500,
  NotImplemented: 501,
  ServiceUnavailable: 503,
  SlowDown: 503,
  InsufficientStorage: 507,
} as const;

export type S3Code = keyof typeof STATUS;

export class S3Error extends Error {
  override readonly name = 'S3Error';
  readonly status: number;

  constructor(
    readonly code: S3Code,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
    this.status = STATUS[code];
  }
}

const FROM_STORE: Record<ErrorCode, S3Code> = {
  // Each operation turns the NOT_FOUND that it expects into its own error. Any other must not pass for a missing key.
  NOT_FOUND: 'InternalError',
  CONFLICT: 'OperationAborted',
  UNAVAILABLE: 'ServiceUnavailable',
  OUTCOME_UNKNOWN: 'ServiceUnavailable',
  INVALID_ARGUMENT: 'InvalidArgument',
  UNAUTHORIZED: 'InvalidAccessKeyId',
  FORBIDDEN: 'AccessDenied',
  QUOTA_EXCEEDED: 'InsufficientStorage',
  CORRUPT: 'InternalError',
  IO_ERROR: 'InternalError',
};

/** An S3 request has no way to name a secrecy, a level or an id. */
const WORDING: Wording = {
  lowerSecrecy: ({ possibleSecrecy }) => `Or set minSecrecy to ${possibleSecrecy} in the gateway's config.`,
  lowerVerify: ({ possibleVerify }) => `Or start the gateway with --verify ${possibleVerify}.`,
  repeatWithId: () => '',
};

/** Returns undefined for any other kind of error, which is a bug. */
export function asS3Error(error: unknown): S3Error | undefined {
  if (error instanceof S3Error) return error;
  if (!(error instanceof RdcdsError)) return undefined;
  if (error.code === 'QUOTA_EXCEEDED' && error.details.bucket !== undefined)
    return new S3Error('QuotaExceeded', error.message);
  const needsUpgrade = error.code === 'FORBIDDEN' && error.details.neededFormat !== undefined;
  return new S3Error(needsUpgrade ? 'NotImplemented' : FROM_STORE[error.code], error.explain(WORDING));
}

export function notOffered(feature: string): S3Error {
  return new S3Error('NotImplemented', `This gateway does not offer ${feature}.`);
}
