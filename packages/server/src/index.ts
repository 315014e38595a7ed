export { type ErrorCode, RdcdsError } from '@rdcds/protocol';
export { formatNode, type RunningNode, type StartOptions, startNode } from './start.js';
