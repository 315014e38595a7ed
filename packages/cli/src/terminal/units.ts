const BINARY_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function showBytes(bytes: number): string {
  let power = 0;
  while (bytes >= 1023.95 * 1024 ** power && power < BINARY_UNITS.length - 1) power++;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${BINARY_UNITS[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function showNodes(nodes: readonly number[]): string {
  return `${nodes.length === 1 ? 'node' : 'nodes'} ${nodes.join(', ')}`;
}

/** In lowest terms, as the paper gives its costs. */
export function showFraction(numerator: number, denominator: number): string {
  let [divisor, rest] = [numerator, denominator];
  while (rest > 0) [divisor, rest] = [rest, divisor % rest];
  return denominator === divisor
    ? `${numerator / divisor}`
    : `${numerator / divisor}/${denominator / divisor}`;
}
