import { countSchema, formatSchema } from '@rdcds/protocol';
import * as z from 'zod';
import { messageSchema } from '../raft/index.js';

/** Asks for the catalog's rows from `cursor` on. The first request of a `transfer` freezes them. */
const snapshotRequestSchema = z.object({
  type: z.literal('snapshot-request'),
  from: countSchema,
  transfer: z.string(),
  cursor: z.string(),
});

const snapshotPageSchema = z.object({
  type: z.literal('snapshot-page'),
  from: countSchema,
  transfer: z.string(),
  cursor: z.string(),
  rows: z.array(z.tuple([z.string(), z.unknown()])),
  /** Null on the last page. */
  next: z.string().nullable(),
  /** The format of the rows. Absent in format 1. */
  format: formatSchema.optional(),
});

/** All that passes between nodes: consensus and the catalog, never a share. */
export const peerMessageSchema = z.discriminatedUnion('type', [
  messageSchema,
  snapshotRequestSchema,
  snapshotPageSchema,
]);

export type PeerMessage = z.infer<typeof peerMessageSchema>;
export type SnapshotRequest = z.infer<typeof snapshotRequestSchema>;
export type SnapshotPage = z.infer<typeof snapshotPageSchema>;

/** May lose, delay, repeat and reorder. */
export type SendToPeer = (node: number, message: PeerMessage) => void;
