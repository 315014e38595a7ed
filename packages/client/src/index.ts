export { type ClientConfigInput as ClientConfig, type ErrorCode, RdcdsError } from '@rdcds/protocol';
export { connect } from './connect.js';
export type {
  ChangeOptions,
  Data,
  GetOptions,
  ListOptions,
  MaintenanceOptions,
  MaintenanceProgress,
  Progress,
  ReadOptions,
  RenameOptions,
  RepairOptions,
  TransferOptions,
  UpdateOptions,
  VectorOptions,
} from './options.js';
export type * from './results.js';
export type { Store } from './store.js';
