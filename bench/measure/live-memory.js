// What a process really holds, as opposed to what V8 and the allocator keep in reserve for it.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

/** In MB, after a forced collection. `externalMb` is mostly buffers. */
export async function liveMemory() {
  const reservedMb = process.memoryUsage().heapTotal / 1e6;
  // Buffers and finalizers are let go only after the collection that finds them.
  for (let round = 0; round < 2; round++) {
    collect();
    await nextTurn();
  }
  const { heapUsed, external } = process.memoryUsage();
  return { reservedMb, heapMb: heapUsed / 1e6, externalMb: external / 1e6 };
}
