import { shareColumns } from '@rdcds/coding/shares';
import { MAX_OBJECT_BYTES, Refusal } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Extent } from './layers.js';

/** Refuses an extent that no share of this node has. This is what holds a constrained node to 1/K. */
export function checkExtent({ shape, node, layout }: NodeContext, extent: Extent): void {
  const lastStripe = extent.firstStripe + extent.stripes - 1;
  if (lastStripe >= layout.stripesIn(MAX_OBJECT_BYTES)) {
    throw new Refusal('MALFORMED', 'the stripes lie past the limit of 1 TiB for an object');
  }
  if (layout.segmentOf(extent.firstStripe) !== layout.segmentOf(lastStripe)) {
    throw new Refusal('MALFORMED', `the stripes must lie in one segment of ${layout.segmentStripes}`);
  }
  let end = -1;
  for (const [start, count] of extent.columns) {
    if (start <= end) throw new Refusal('MALFORMED', 'runs of columns must ascend and not touch');
    end = start + count;
  }
  const width = shareColumns(shape, node);
  if (end < 0) throw new Refusal('MALFORMED', 'no columns are named');
  if (end > width) throw new Refusal('MALFORMED', `node ${node + 1} holds only ${width} columns of a stripe`);
}
