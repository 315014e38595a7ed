import type { KeeperEvent, Store } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import type { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';

/** A keeper in this process, which stops when the test ends. */
export async function startKeeper(cluster: TestCluster, config = {}) {
  const [store, stopping, events] = [
    await cluster.connect(config),
    new AbortController(),
    [] as KeeperEvent[],
  ];
  const ended = store.keep({ signal: stopping.signal, onEvent: (event) => events.push(event) });
  const stop = () => {
    stopping.abort();
    return ended;
  };
  onTestFinished(stop);
  await eventually(() => expect(events).toContainEqual(expect.objectContaining({ type: 'keeping' })));
  const done = (chore: string) => events.filter((event) => event.type === 'done' && event.chore === chore);
  return {
    events,
    stop,
    done,
    total: (chore: string) => done(chore).reduce((sum, { objects }) => sum + objects, 0),
  };
}

/** Waits until every node of every group is whole, and nothing waits for the keeper. */
export function untilMended(store: Store): Promise<void> {
  return eventually(async () => {
    const status = await store.status();
    for (const { nodes, keeper } of status.groups ?? [status]) {
      expect(nodes.filter(({ ready, damaged }) => !ready || damaged)).toEqual([]);
      expect(keeper).toMatchObject({ toRefresh: 0, reported: 0 });
    }
  });
}
