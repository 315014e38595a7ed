/** Binary search: how many of the indexes below `length` satisfy `isBefore`, which holds up to some index only. */
export function countLeading(length: number, isBefore: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
