// Each node's part in a transfer. The SDK counts only the total. But a plan fixes every node's columns, so the
// parts follow once the plan is known, and it is known if it alone gives that very total.
import type { Change, Cost, Stat } from '@rdcds/client';
import {
  countColumns,
  LANE_BYTES,
  maxSecrecy,
  maxVerify,
  type Plan,
  planRead,
  planUpdate,
  type Shape,
} from '@rdcds/coding';

/** So many stripes under each plan. */
type Candidate = [plan: Plan, stripes: number][];

export function nodeBytesOfWrite(shape: Shape, { size, secrecy, cost }: Change): number[] | null {
  const dropouts = dropoutsOf(cost);
  if ((maxSecrecy(shape, dropouts) ?? -1) < secrecy) return null;
  const stripes = Math.ceil(size / shape.stripeBytes);
  const [secret, masked] = [planUpdate(shape, dropouts, secrecy), planUpdate(shape, dropouts, 0)];
  const plain: Candidate = [[secret, stripes]];
  const compact: Candidate = [
    [masked, stripes],
    [secret, 1],
  ];
  return onlyMatch(shape, [plain, compact], cost);
}

export function nodeBytesOfRead(
  shape: Shape,
  { size, cost, compact, parts = 1 }: Partial<Stat> & { size: number; cost: Cost },
  verify: number,
): number[] | null {
  const dropouts = dropoutsOf(cost);
  if ((maxVerify(shape, dropouts) ?? -1) < verify) return null;
  const keys: Candidate = compact ? [[planRead(shape, dropouts, { verify }), parts]] : [];
  const candidates: Candidate[] = [];
  for (let depth = 0; depth <= shape.slack; depth++) {
    const plan = planRead(shape, dropouts, { depth, verify });
    // Each part is padded to whole stripes by itself.
    for (let padding = 0; padding < parts; padding++)
      candidates.push([[plan, Math.ceil(size / shape.stripeBytes) + padding], ...keys]);
  }
  return onlyMatch(shape, candidates, cost);
}

function onlyMatch(shape: Shape, candidates: Candidate[], { optimalBytes }: Cost): number[] | null {
  const bytesOf = (candidate: Candidate, symbolsOf: (plan: Plan) => number): number =>
    candidate.reduce((sum, [plan, stripes]) => sum + symbolsOf(plan) * stripes * LANE_BYTES, 0);
  const [first, ...others] = candidates
    .filter((candidate) => bytesOf(candidate, ({ symbols }) => symbols) === optimalBytes)
    .map((candidate) =>
      Array.from({ length: shape.nodes }, (_, node) =>
        bytesOf(candidate, ({ columns }) => countColumns(columns[node] ?? [])),
      ),
    );
  return first && others.every((other) => other.join() === first.join()) ? first : null;
}

function dropoutsOf({ dropouts }: Cost): Set<number> {
  return new Set(dropouts.map((node) => node - 1));
}
