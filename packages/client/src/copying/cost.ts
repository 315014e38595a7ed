import type { Cost } from '../api/results.js';

export function sumOfCosts(a: Cost, b: Cost): Cost {
  const bytesByNode = { ...a.bytesByNode };
  for (const [node, bytes] of Object.entries(b.bytesByNode))
    bytesByNode[+node] = (bytesByNode[+node] ?? 0) + bytes;
  return {
    bytes: a.bytes + b.bytes,
    bytesByNode,
    optimalBytes: a.optimalBytes + b.optimalBytes,
    dropouts: union(a.dropouts, b.dropouts),
    slow: union(a.slow, b.slow),
    wrong: union(a.wrong, b.wrong),
  };
}

function union(known: number[], more: readonly number[]): number[] {
  return more.length === 0 ? known : [...new Set([...known, ...more])].sort((a, b) => a - b);
}
