export { type ClientConfigInput as ClientConfig, type ErrorCode, RdcdsError } from '@rdcds/protocol';
export { connect } from './connect.js';
export type {
  Attributes,
  BucketOptions,
  ChangeOptions,
  CompleteOptions,
  Computed,
  ConnectOptions,
  Data,
  GetOptions,
  GroupedListOptions,
  ListOptions,
  MaintenanceOptions,
  MaintenanceProgress,
  PartListOptions,
  PartOptions,
  PlainOptions,
  Progress,
  PutOptions,
  ReadOptions,
  RenameOptions,
  RepairOptions,
  TransferOptions,
  UpdateOptions,
  UploadListOptions,
  UploadOptions,
  VectorOptions,
  VerifyOptions,
  WrongAnswer,
} from './options.js';
export type * from './results.js';
export type { Store } from './store.js';
