// The one row that describes the catalog as a whole.
import * as z from 'zod';
import { positionSchema } from '../raft/index.js';
import { plainForm } from '../storage/rows.js';

const stateSchema = z.strictObject({
  applied: positionSchema,
  epoch: z.number(),
  objects: z.number(),
  belowFullSecrecy: z.number(),
  /** For each node: the version of the last commit that it took part in, and of the last that it has confirmed. */
  participated: z.array(z.number()),
  confirmed: z.array(z.number()),
  /** The cluster's format. It is absent in format 1. */
  format: z.number().optional(),
  /** The offset from a log index to its version. It grows so that versions exceed those of keys from other groups. */
  lead: z.number().optional(),
  /**
   * This group's number. It shows if corruption has hidden the ownership table, without which it would own every key.
   */
  group: z.number().optional(),
  /** The number of records in the space `version`. `belowFullSecrecy` counts those too, and `objects` does not. */
  versions: z.number().optional(),
  /** The cluster's time, by which locks end and objects expire. It never goes back. */
  time: z.number().optional(),
  /** What the nodes' clocks say, while that is too far past `time` to be believed without an admin. */
  jumpedTo: z.number().optional(),
  /** When the last compliance lock ends. Until then the sealing keys are guarded as such a version is. */
  lockedUntil: z.number().optional(),
  /** For each node: a log index that it has had on its disk. If it has less, it is running on an old copy. */
  held: z.array(z.number()).optional(),
});
export type CatalogState = z.infer<typeof stateSchema>;

export const STATE_FORM = plainForm(stateSchema);
