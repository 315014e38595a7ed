/** A set of a share's columns, as ascending runs that neither overlap nor touch. */
export type Columns = readonly (readonly [start: number, count: number])[];

export function countColumns(columns: Columns): number {
  let total = 0;
  for (const run of columns) total += run[1];
  return total;
}

export function unionColumns(a: Columns, b: Columns): Columns {
  const merged: [number, number][] = [];
  for (const [start, count] of [...a, ...b].sort((x, y) => x[0] - y[0])) {
    const last = merged.at(-1);
    if (last && start <= last[0] + last[1]) last[1] = Math.max(last[1], start + count - last[0]);
    else if (count > 0) merged.push([start, count]);
  }
  return merged;
}

/** The columns of `a` that are not in `b`. */
export function subtractColumns(a: Columns, b: Columns): Columns {
  const rest: [number, number][] = [];
  for (const [start, count] of a) {
    const end = start + count;
    let next = start;
    for (const [cut, cutCount] of b) {
      if (cut >= end) break;
      if (cut > next) rest.push([next, cut - next]);
      next = Math.max(next, cut + cutCount);
    }
    if (next < end) rest.push([next, end - next]);
  }
  return rest;
}
