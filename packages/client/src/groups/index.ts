// What the command needs to change a store's groups. It is not part of the SDK.
export { entryOf, fileOf, routerOf } from '../connect.js';
export { Growth, type GrowthOptions, type GrowthReport, type PlannedMove } from './growth.js';
