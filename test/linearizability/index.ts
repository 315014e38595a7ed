export type { Answer, Call, Result } from './calls.js';
export { describe, History, NotLinearizable } from './history.js';
