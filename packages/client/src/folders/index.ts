// What the command and the console share with `push`, `pull` and `restore`.
export { fitsComputed, inheritedAttributes } from '../copying/copy.js';
export { plainLimitBytes } from '../shares/content-key.js';
export { UnfinishedUploads } from './parts.js';
export { putBack } from './restore.js';
export { type Advance, type Run, runBulk } from './run.js';
export { objectsOf, type Selection, select, sizesOf } from './selection.js';
export { countUsage, type UsageCount, usageOf } from './usage.js';
export { cachedSettings } from './versioning.js';
