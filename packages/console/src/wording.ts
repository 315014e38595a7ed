// Formats numbers for people, in the server and in the page.
const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function showBytes(bytes: number): string {
  const power = UNITS.findLastIndex((_, index) => index === 0 || bytes >= 1023.95 * 1024 ** (index - 1));
  return `${Number((bytes / 1024 ** power).toFixed(1))}\u00a0${UNITS[power]}`;
}

export function showCount(count: number): string {
  return count.toLocaleString('en');
}

export function counted(count: number, noun: string): string {
  return `${showCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function showNodes(nodes: readonly number[]): string {
  return `${nodes.length === 1 ? 'node' : 'nodes'} ${new Intl.ListFormat('en-GB').format(nodes.map(String))}`;
}

/** The end of a sentence about a transfer, such as " without node 4, which was slow". Empty if it used every node. */
export function showLeftOut({ dropouts, slow }: { dropouts: number[]; slow: number[] }): string {
  if (dropouts.length === 0) return '';
  const which = slow.length < dropouts.length ? `of which ${showNodes(slow)}` : 'which';
  const reason = slow.length > 0 ? `, ${which} ${slow.length === 1 ? 'was' : 'were'} slow` : '';
  return ` without ${showNodes(dropouts)}${reason}`;
}
