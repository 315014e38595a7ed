// Users cannot delete a sealing key, so the nodes that lack a lost one would count as damaged for ever. A repair therefore
// empties it, which leaves its number taken. It does so only once nothing is sealed under the key: the lost disks may
// only be unmounted, and would then bring those attributes back.
import {
  describeAddress,
  hasCode,
  type ObjectRecord,
  parseSealingNumber,
  RdcdsError,
  SYSTEM_KEY,
  versionOf,
} from '@rdcds/protocol';
import { keyNumberOf } from '../attributes/label.js';
import type { Check } from '../calls/task.js';
import { type ChangeContext, makeChange } from '../changing/change.js';
import { Input } from '../changing/input.js';
import { putRecipe } from '../changing/recipes.js';

export async function giveUpLostKey(context: ChangeContext, lost: ObjectRecord, check: Check): Promise<void> {
  const { slot } = lost;
  const number = slot?.[1] ?? 0;
  for await (const record of context.catalog.allRecords(undefined)) {
    check();
    if (record.key === SYSTEM_KEY || !record.sealed || keyNumberOf(record.sealed) !== number) continue;
    throw new RdcdsError(
      'CORRUPT',
      `A sealing key is lost, and with it the attributes of the ${describeAddress(record)} and perhaps of others. ` +
        'Delete those or set their attributes anew, and repair again.',
    );
  }
  const options = { secrecy: parseSealingNumber(number).secrecy, ifVersion: versionOf(lost) };
  await makeChange(context, SYSTEM_KEY, options, { ...putRecipe(new Input(''), false), slot }).catch(
    (error: unknown) => {
      // The repair of another node's share has given the key up first.
      if (!hasCode(error, 'CONFLICT')) throw error;
    },
  );
}
