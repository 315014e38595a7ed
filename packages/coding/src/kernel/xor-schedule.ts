/** An input, by its index, or the XOR of two values. Values that several outputs use are one object. */
export type Value = { readonly input: number } | { readonly left: Value; readonly right: Value };

/** One output, as the XOR of its terms. */
export interface Sum {
  readonly output: number;
  readonly terms: readonly Value[];
}

interface Use {
  readonly value: Value;
  /** Bit i is set if output i has this value as a term. */
  outputs: number;
}

/**
 * Few XORs that apply a bit matrix of up to 32 outputs, in an order that needs few registers.
 * Bit i of `columns[j]` says that output i contains input j.
 */
export function scheduleXors(columns: readonly number[], outputs: number): Sum[] {
  const uses = sharePairs(columns, outputs);
  const sums = Array.from({ length: outputs }, (_, output) => ({
    output,
    terms: uses.filter((use) => (use.outputs >>> output) & 1).map((use) => use.value),
  }));
  return cheapestFirst(sums);
}

/** Paar's heuristic: compute once the pair of values that most outputs share, and repeat. */
function sharePairs(columns: readonly number[], outputs: number): Use[] {
  const uses: Use[] = columns.map((column, input) => ({ value: { input }, outputs: column }));
  // No step creates a pair more common than the one it took, so one sweep per count finds them all.
  for (let count = outputs; count >= 2; count--) {
    for (const a of uses) {
      if (countBits(a.outputs) < count) continue;
      for (const b of uses) {
        if (b === a) break;
        const both = a.outputs & b.outputs;
        if (countBits(both) < count) continue;
        a.outputs ^= both;
        b.outputs ^= both;
        uses.push({ value: { left: a.value, right: b.value }, outputs: both });
      }
    }
  }
  return uses;
}

/** Taking next the output that needs the fewest new values keeps the fewest alive at once. */
function cheapestFirst(sums: readonly Sum[]): Sum[] {
  const waiting = sums.map((sum) => ({ sum, missing: new Set(sum.terms.flatMap(withOperands)) }));
  const ordered: Sum[] = [];
  while (waiting.length > 0) {
    const next = waiting.reduce((best, other) => (other.missing.size < best.missing.size ? other : best));
    waiting.splice(waiting.indexOf(next), 1);
    ordered.push(next.sum);
    for (const value of next.missing) for (const other of waiting) other.missing.delete(value);
  }
  return ordered;
}

function withOperands(value: Value): Value[] {
  return 'input' in value ? [value] : [value, ...withOperands(value.left), ...withOperands(value.right)];
}

function countBits(word: number): number {
  let count = 0;
  for (let rest = word; rest !== 0; rest &= rest - 1) count++;
  return count;
}
