// Each suite is a project, which `npm test -- NAME` runs. Each test file is in one suite.
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { LongestFirst } from './test/harness/longest-first.js';

type Suite = NonNullable<TestProjectInlineConfiguration['test']>;

const DEFAULTS: Suite = {
  testTimeout: 90_000,
  hookTimeout: 90_000,
  maxWorkers: 2,
  // Node takes a tenth of a second to parse extra certificates at every start, and the tests need none.
  env: { NODE_EXTRA_CA_CERTS: '' },
};

const UPGRADE: Suite = {
  globalSetup: 'test/upgrade/build-releases.ts',
  // Node itself loads the built programs, as it does for a user.
  server: { deps: { external: [/\/dist\//] } },
  testTimeout: 900_000,
  hookTimeout: 300_000,
};

export const SUITES: Record<string, Suite> = {
  slow: {
    include: [
      'test/history/{clocks,moves}.test.ts',
      'test/cluster/{attributes,buckets,compact,concurrency,costs,default-checks,outcomes,renames,returning-nodes,sealing-keys,senders,sites,space,streams,sums,tags,uploads,vectors,verified}.test.ts',
      'test/simulation/planted-bugs.test.ts',
    ],
  },
  operations: { include: ['test/{operations,groups,keeper,users}/*.test.ts'] },
  command: {
    include: [
      'test/cli/*cluster.test.ts',
      'test/cli/init.test.ts',
      'packages/cli/test/vector-{files,streams}.test.ts',
    ],
  },
  calls: { include: ['test/valid-calls/*.test.ts'] },
  s3: { include: ['test/s3/**/*.test.ts'] },
  // It needs the Git history and aws.
  examples: { include: ['test/examples/*.test.ts'] },
  // It needs the `python` of python/environment.yml first on the PATH.
  python: { include: ['test/python/*.test.ts'], testTimeout: 240_000, hookTimeout: 240_000 },
  // It needs Chromium.
  console: { include: ['test/console/*.test.ts'] },
  // These need Helm on the PATH, and the second also a control plane's programs.
  helm: { include: ['test/deploy/helm/!(release).test.ts'] },
  'helm-release': { include: ['test/deploy/helm/release.test.ts'], testTimeout: 180_000 },
  // It installs from the registry, which may need the machine's extra certificates.
  package: { include: ['test/package/*.test.ts'], env: {}, testTimeout: 300_000, hookTimeout: 300_000 },
  // It needs the Git history, and the registry.
  upgrade: {
    ...UPGRADE,
    include: ['test/upgrade/!(rolling).test.ts'],
    sequence: { groupOrder: 1 },
  },
  // It runs alone, since its load fills two cores and no call of it may fail.
  'upgrade-rolling': { ...UPGRADE, include: ['test/upgrade/rolling.test.ts'], sequence: { groupOrder: 2 } },
  // It needs Docker.
  containers: {
    include: ['test/chaos/*.test.ts', 'test/deploy/containers/*.test.ts'],
    globalSetup: 'test/deploy/containers/build-image.ts',
    fileParallelism: false,
    sequence: { groupOrder: 3 },
    // Each test builds on the cluster as the one before left it.
    bail: 1,
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
};

/** `npm test` takes whatever no other suite claims, so that a new file is never left out. */
const quick: Suite = {
  include: ['packages/*/test/**/*.test.ts', 'test/**/*.test.ts'],
  exclude: Object.values(SUITES).flatMap(({ include = [] }) => include),
};

export default defineConfig({
  test: {
    sequence: { sequencer: LongestFirst },
    projects: Object.entries({ quick, ...SUITES }).map(([name, suite]) => ({
      test: { name, ...DEFAULTS, ...suite },
    })),
  },
});
