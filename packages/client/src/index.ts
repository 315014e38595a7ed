export {
  type Advice,
  type ClientConfigInput as ClientConfig,
  type ErrorCode,
  type ErrorDetails,
  RdcdsError,
  type Role,
  type Wording,
} from '@rdcds/protocol';
export type * from './api/copy.js';
export type * from './api/folders.js';
export type * from './api/history.js';
export type * from './api/options.js';
export type * from './api/results.js';
export type { Store } from './api/store.js';
export type * from './api/trail.js';
export type * from './api/upkeep.js';
export { connect } from './store/connect.js';
