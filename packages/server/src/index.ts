export { type ErrorCode, RdcdsError } from '@rdcds/protocol';
export { type FormatOptions, formatNode, type RunningNode, type StartOptions, startNode } from './start.js';
