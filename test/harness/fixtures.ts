import type { Store } from '@rdcds/client';
import { test } from 'vitest';
import { type ClusterOptions, TestCluster } from './cluster.js';
import { Links } from './links.js';

interface Fixtures {
  shared: TestCluster;
  /** With every node up, whatever the last test did to them. */
  cluster: TestCluster;
  /** A new client. */
  store: Store;
  links: Links;
  /** A new client that goes through `links`. */
  linked: Store;
}

/** A `test` whose tests share one cluster. */
export function testWithCluster(options?: ClusterOptions) {
  return test.extend<Fixtures>({
    shared: [
      // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
      async ({}, use) => {
        const cluster = await TestCluster.create(options);
        await use(cluster);
        await cluster.stop();
      },
      { scope: 'file' },
    ],
    async cluster({ shared }, use) {
      await shared.heal();
      await use(shared);
      await shared.disconnect();
    },
    store: async ({ cluster }, use) => use(await cluster.connect()),
    async links({ cluster }, use) {
      const links = await Links.open(cluster);
      await use(links);
      await links.close();
    },
    linked: async ({ links }, use) => use(await links.connect()),
  });
}
