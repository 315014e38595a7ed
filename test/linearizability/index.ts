export { type Answer, type Call, isRead, type Result } from './calls.js';
export { describe, History, NotLinearizable } from './history.js';
