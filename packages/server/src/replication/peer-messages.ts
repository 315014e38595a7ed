import { countSchema, formatSchema } from '@rdcds/protocol';
import * as z from 'zod';
import { messageSchema } from '../raft/index.js';

/** Asks for the catalog's rows from `cursor` on. The first request of a `transfer` fixes the state that is sent. */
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
  /** The cursor of the next page, or null on the last page. */
  next: z.string().nullable(),
  /** The format of the rows. A node of 0.2.0 leaves it out at format 1. */
  format: formatSchema.optional(),
});

/** The times are on monotonic clocks: `sentMs` on the sender's, and `returnedMs` on the receiver's. */
const echoSchema = z.object({
  sentMs: z.number(),
  returnedMs: z.number().nullable(),
  /** The sender's round trip to a quorum, or null if it does not know that or cannot lead. */
  quorumMs: z.number().nullable(),
});

const clockSchema = z.object({
  type: z.literal('clock'),
  from: countSchema,
  time: z.number(),
  wantsReply: z.boolean(),
  echo: echoSchema,
});

/** The first message of a stream. It tells the receiver a log index that it is known to have had on its disk. */
const heldSchema = z.object({ type: z.literal('held'), from: countSchema, index: countSchema });

/** All that passes between nodes: consensus and the catalog, never a share. */
export const peerMessageSchema = z.discriminatedUnion('type', [
  messageSchema,
  snapshotRequestSchema,
  snapshotPageSchema,
  clockSchema,
  heldSchema,
]);

export type PeerMessage = z.infer<typeof peerMessageSchema>;
export type Echo = z.infer<typeof echoSchema>;
export type ClockMessage = z.infer<typeof clockSchema>;
export type SnapshotRequest = z.infer<typeof snapshotRequestSchema>;
export type SnapshotPage = z.infer<typeof snapshotPageSchema>;

/** Sends a message, which may be lost, delayed, duplicated or reordered. */
export type SendToPeer = (node: number, message: PeerMessage) => void;
