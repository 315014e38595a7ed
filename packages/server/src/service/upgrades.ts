// The door to a later format. Nothing of one is proposed until every node has said that it knows it.
import { LATEST_FORMAT, needsUpgrade, type Outcome, Refusal } from '@rdcds/protocol';
import { catchUp, type Parts } from './handler.js';

/** A node that has just started is dialled within this time. */
const PEER_WAIT_MS = 1000;

export async function upgrade({ context, replica }: Parts, format: number): Promise<Outcome> {
  await replica.barrier();
  if (context.catalog.format >= format) return {};
  const unready = (): number[] =>
    Array.from({ length: context.shape.nodes }, (_, node) => node).filter((node) =>
      node === context.node ? format > LATEST_FORMAT : !context.peerKnows(node, format),
    );
  const isReady = (): boolean => context.store.format >= format || unready().length === 0;
  if (await replica.waiters.until(isReady, PEER_WAIT_MS)) return replica.propose({ type: 'upgrade', format });
  const nodes = unready().map((node) => `node ${node + 1}`);
  const message = `Node ${context.node + 1} has not heard from ${nodes.join(', ')} that format ${format} is known there. Check the links between them.`;
  return { rejection: { code: 'CONFLICT', message } };
}

/** For a command of a later format than this node's catalog, which may only lag. */
export async function requireFormat(parts: Parts, format: number): Promise<void> {
  const { context, replica } = parts;
  await replica.barrier();
  if (context.store.format < format)
    throw new Refusal('FORBIDDEN', needsUpgrade(format, context.store.format));
  await catchUp(parts, () => context.catalog.format >= format);
}
