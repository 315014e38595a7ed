// Every error that the gateway answers with. The code and status are S3's, since clients decide by them whether
// to retry. The message is ours, and gives the cause.
import { type ErrorCode, RdcdsError } from '@rdcds/client';
import { ADVICE } from '@rdcds/protocol';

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
  RequestTimeTooSkewed: 403,
  SignatureDoesNotMatch: 403,
  NoSuchBucket: 404,
  NoSuchBucketPolicy: 404,
  NoSuchCORSConfiguration: 404,
  NoSuchKey: 404,
  NoSuchLifecycleConfiguration: 404,
  NoSuchTagSet: 404,
  NoSuchUpload: 404,
  NoSuchWebsiteConfiguration: 404,
  ObjectLockConfigurationNotFoundError: 404,
  ReplicationConfigurationNotFoundError: 404,
  ServerSideEncryptionConfigurationNotFoundError: 404,
  MethodNotAllowed: 405,
  BucketNotEmpty: 409,
  ConditionalRequestConflict: 409,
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
  // Only an operation knows what it looked for. If it did not say, the client must not conclude that a key is gone.
  NOT_FOUND: 'InternalError',
  CONFLICT: 'OperationAborted',
  UNAVAILABLE: 'ServiceUnavailable',
  OUTCOME_UNKNOWN: 'ServiceUnavailable',
  INVALID_ARGUMENT: 'InvalidArgument',
  UNAUTHORIZED: 'InvalidAccessKeyId',
  FORBIDDEN: 'AccessDenied',
  QUOTA_EXCEEDED: 'InsufficientStorage',
  CORRUPT: 'InternalError',
};

/** Undefined for a failure that nobody foresaw, which is a bug. */
export function asS3Error(error: unknown): S3Error | undefined {
  if (error instanceof S3Error) return error;
  if (!(error instanceof RdcdsError)) return undefined;
  // S3 has no way to name a secrecy, a level or an id.
  const message = error.message
    .replace(ADVICE.secrecy, "or set minSecrecy to $1 in the gateway's config.")
    .replace(ADVICE.verify, 'or start the gateway with --verify $1.')
    .replace(ADVICE.id, '')
    .trimEnd();
  return new S3Error(FROM_STORE[error.code], message);
}

export function isStoreError(error: unknown, ...codes: ErrorCode[]): error is RdcdsError {
  return error instanceof RdcdsError && codes.includes(error.code);
}

export function notOffered(feature: string): S3Error {
  return new S3Error('NotImplemented', `This gateway does not offer ${feature}.`);
}
