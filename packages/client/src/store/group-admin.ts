// What the command needs to change a store's groups. It is not part of the SDK.
export { GroupAdmin, type MovesOptions, type MovesReport, type PlannedMove } from '../groups/admin.js';
export { entryOf, fileOf, routerOf } from './connect.js';
