import type { Call, Result } from './calls.js';
import { fingerprint, type States, step } from './model.js';

/** For each allowance of guesses, since ruling out one that is too small can cost more than the next one's order. */
const MAX_POSITIONS = 300_000;
const MAX_UNFINISHED_ROUNDS = 3;

export interface Operation {
  call: Call;
  start: number;
  /** Infinity, and no result, if it may take effect at any later time, or never. */
  end: number;
  result?: Result;
}

/** How far the best order came. */
export interface DeadEnd {
  state: States;
  /** The operations of which one would have had to come next. */
  blocked: Operation[];
  gaveUp: boolean;
}

interface Position {
  state: States;
  /** Of the operations with a result, all before `next` are placed, except for those in `passed`. */
  next: number;
  passed: number[];
  /** The operations without a result that are placed, as bits, and how many since content was last seen. */
  guessed: bigint;
  guesses: number;
}

/**
 * Looks for an order of the operations that respects time and the model: Wing and Gong's search,
 * which remembers where it has been. Operations in doubt multiply the orders, so it tries few of them first.
 */
export function findDeadEnd(operations: readonly Operation[]): DeadEnd | undefined {
  const sorted = operations.toSorted((a, b) => a.start - b.start);
  const known = sorted.filter(({ result }) => result);
  const inDoubt = sorted.filter(({ result }) => !result);
  let [best, bestPlaced] = [{ state: {}, blocked: known.slice(0, 1) }, -1];
  let [unfinished, gaveUp] = [0, false];

  for (let allowance = 1; allowance <= Math.max(1, inDoubt.length); allowance++) {
    const seen = new Set<string>();
    const stack: Position[] = [{ state: {}, next: 0, passed: [], guessed: 0n, guesses: 0 }];
    for (let at = stack.pop(); at; at = stack.pop()) {
      const placed = at.next - at.passed.length;
      if (placed === known.length) return undefined;
      const name = `${at.next}/${at.passed}/${at.guessed}/${at.guesses}/${fingerprint(at.state)}`;
      if (seen.has(name)) continue;
      seen.add(name);
      gaveUp = seen.size > MAX_POSITIONS + known.length;
      if (gaveUp) break;

      const { open, deadline } = openAt(at, known);
      if (placed > bestPlaced) {
        [best, bestPlaced] = [{ state: at.state, blocked: open.map((index) => known[index]) }, placed];
      }
      if (at.guesses < allowance) stack.push(...guessesAt(at, inDoubt, deadline));
      stack.push(...movesAt(at, known, open).reverse());
    }
    if (gaveUp && ++unfinished === MAX_UNFINISHED_ROUNDS) break;
  }
  return { ...best, gaveUp };
}

/** The unplaced operations that began before any unplaced one ended. */
function openAt({ next, passed }: Position, known: Operation[]): { open: number[]; deadline: number } {
  const open = [...passed];
  let deadline = Math.min(...passed.map((index) => known[index].end));
  for (let index = next; index < known.length && known[index].start < deadline; index++) {
    open.push(index);
    deadline = Math.min(deadline, known[index].end);
  }
  return { open, deadline };
}

function movesAt(at: Position, known: Operation[], open: number[]): Position[] {
  const versionOf = (index: number): number => known[index].result?.answer?.version ?? Number.MAX_VALUE;
  return open.flatMap((index) => {
    const { call, result } = known[index];
    // A key's versions only grow. Those of two keys have no order, since each group counts its own.
    const isEarlier = (other: number): boolean =>
      known[other].call.key === call.key && versionOf(other) < versionOf(index);
    if (result?.answer?.version !== undefined && open.some(isEarlier)) return [];
    const state = step(at.state, call, result);
    if (!state) return [];
    const next = Math.max(at.next, index + 1);
    const passed = open.filter((other) => other < next && other !== index);
    const seesContent = result?.answer?.data ?? result?.answer?.values;
    return { ...at, state, next, passed, guesses: seesContent ? 0 : at.guesses };
  });
}

function guessesAt(at: Position, inDoubt: Operation[], deadline: number): Position[] {
  return inDoubt.flatMap(({ call, start }, index) => {
    const bit = 1n << BigInt(index);
    const state = start < deadline && !(at.guessed & bit) && step(at.state, call, undefined);
    return state ? { ...at, state, guessed: at.guessed | bit, guesses: at.guesses + 1 } : [];
  });
}
