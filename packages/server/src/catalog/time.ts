// The catalog's time, by which locks end and objects expire. It never goes back.
import { DAY_MS } from '@rdcds/protocol';
import type { CatalogState } from './state.js';

/** A jump may be a fault of most clocks at once, and would then end every lock. It may also be a long outage. */
export function followClocks(state: CatalogState, clocks: number): void {
  const { time = clocks } = state;
  if (clocks - time > DAY_MS) state.jumpedTo = clocks;
  else setTime(state, Math.max(time, clocks));
}

export function setTime(state: CatalogState, time: number): void {
  state.time = time;
  delete state.jumpedTo;
}
