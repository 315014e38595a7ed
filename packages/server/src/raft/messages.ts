import * as z from 'zod';

const natural = z.int().nonnegative();
const bytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array, 'expected bytes');
export const positionSchema = z.object({ index: natural, term: natural });
const readIds = z.array(z.number());

/** `term` is always the sender's current term, in a pre-vote too. */
const envelope = z.object({ from: natural, to: natural, term: natural });

export const messageSchema = z.discriminatedUnion('type', [
  envelope.extend({
    type: z.literal('campaign'),
    /** Asks only whether the receiver would vote in the next term, and binds it to nothing. */
    preVote: z.boolean(),
    /** A random id for this campaign, so that a node which lost its state cannot count votes from an earlier one. */
    ballot: natural,
    last: positionSchema,
  }),
  envelope.extend({ type: z.literal('vote'), ballot: natural, recovering: z.boolean() }),
  // Without entries, this is a heartbeat, a probe or news of a commit.
  envelope.extend({
    type: z.literal('append'),
    previous: positionSchema,
    entries: z.array(z.object({ term: natural, data: bytes })),
    commit: natural,
    /** The number of the heartbeat round. Unless it is 0, the follower answers at once. */
    round: natural,
    /**
     * How often the leader has rewound this follower. A rejection echoes it, so that the leader can ignore a stale one.
     */
    rewinds: natural,
    /** The leader has compacted all entries before these, so a follower that lacks `previous` needs a snapshot. */
    compacted: z.boolean(),
  }),
  // The sender durably holds the leader's log up to `index`.
  envelope.extend({ type: z.literal('ack'), index: natural, round: natural, recovering: z.boolean() }),
  // The sender lacks the append's `previous`. `hint` is the latest position at which the two logs may still match.
  envelope.extend({
    type: z.literal('reject'),
    hint: positionSchema,
    rewinds: natural,
    round: natural,
    recovering: z.boolean(),
  }),
  // Tells a leader or a candidate that its term is over.
  envelope.extend({ type: z.literal('outdated') }),
  // The leader has stepped down, and asks the receiver to campaign at once.
  envelope.extend({ type: z.literal('succeed') }),
  envelope.extend({ type: z.literal('propose'), commands: z.array(bytes) }),
  envelope.extend({ type: z.literal('read'), ids: readIds }),
  envelope.extend({ type: z.literal('readable'), ids: readIds, index: natural }),
]);

export type Message = z.infer<typeof messageSchema>;
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;

/** A message without its sender, receiver and term. */
export type Body = {
  [Type in Message['type']]: Omit<MessageOf<Type>, 'from' | 'to' | 'term'>;
}[Message['type']];

/** A message takes commands up to this size, or a single larger one. */
export const MAX_BATCH_BYTES = 512 * 1024;

/** A command's size in a batch. Counting its framing too limits the number of tiny commands. */
export function wireBytes(command: Uint8Array): number {
  return command.length + 32;
}
