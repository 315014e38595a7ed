import { randomBytes, randomInt } from 'node:crypto';
import { KIB, MIB } from '@rdcds/protocol';
import type { Store } from 'rdcds';
import { type Load, runLoad } from '../measure/load.js';

export interface Work {
  bytes: number;
  inFlight: number;
  compact?: boolean;
}

export const LARGE: Work = { bytes: 4 * MIB, inFlight: 4 };
export const COMPACT: Work = { ...LARGE, compact: true };
export const SMALL: Work = { bytes: 4 * KIB, inFlight: 64 };
export const SINGLE: Work = { bytes: 4 * KIB, inFlight: 1 };

/** The objects that one run of puts left. */
export interface Written extends Load {
  prefix: string;
  data: Buffer;
}

let runs = 0;

/** Each put makes a new object. */
export async function runPuts(
  store: Store,
  { bytes, inFlight, compact }: Work,
  seconds: number,
): Promise<Written> {
  const [prefix, data] = [`run-${runs++}/`, randomBytes(bytes)];
  const load = await runLoad(inFlight, seconds, (index) =>
    store.put(keyOf(prefix, index), data, { compact }),
  );
  return { ...load, prefix, data };
}

/** Reads objects at random, by default with the SDK's default checks. Only one in 16 is compared, so that comparing takes little of the measured time. */
export function runGets(
  store: Store,
  { bytes, inFlight }: Work,
  seconds: number,
  written: Written,
  { reusesBuffers = false, verify }: { reusesBuffers?: boolean; verify?: number } = {},
): Promise<Load> {
  const spare: Buffer[] = [];
  return runLoad(inFlight, seconds, async (index) => {
    const key = keyOf(written.prefix, randomInt(written.operations));
    const into = reusesBuffers ? (spare.pop() ?? Buffer.alloc(bytes)) : undefined;
    const isCompared = index % 16 === 0;
    // The buffer still holds an earlier get's bytes, which would pass the comparison.
    if (isCompared) into?.fill(0);
    const { data } = await store.get(key, { into, verify });
    if (isCompared && !written.data.equals(data)) throw new Error(`${key} reads back wrong`);
    if (into) spare.push(into);
  });
}

export function megabytesPerSecond({ bytes }: Work, { perSecond }: Pick<Load, 'perSecond'>): number {
  return (bytes * perSecond) / 1e6;
}

function keyOf(prefix: string, index: number): string {
  return prefix + String(index).padStart(8, '0');
}
