// A damaged share of an open sum cannot be repaired, since whoever did so would see the sum. It waits for the sum to close.
import { isWithheld } from '@rdcds/protocol';
import type { Catalog } from '../catalog/catalog.js';
import type { ShareIndex } from '../shares/share-index.js';

/** Every status asks for this, so it must stay quick after a lost disk. Waiting shares show as the others are mended. */
const MAX_EXAMINED = 256;

/** Divides this node's damaged shares into those that a repair can mend now, and those that must wait. */
export function countDamage(catalog: Catalog, index: ShareIndex): { damaged: number; waiting: number } {
  let [examined, waiting] = [0, 0];
  for (const { key, created } of index.damagedCount > 0 ? index.damagedAfter(0) : []) {
    const record = catalog.recordOfContent(key, created);
    if (record && isWithheld(record)) waiting++;
    if (++examined === MAX_EXAMINED) break;
  }
  return { damaged: index.damagedCount - waiting, waiting };
}
