// Each suite is a project with an npm script of its own, and each test file is in one suite.
import { defineConfig, type TestProjectInlineConfiguration } from 'vitest/config';

type Suite = NonNullable<TestProjectInlineConfiguration['test']>;

const SUITES: Record<string, Suite> = {
  slow: {
    include: [
      'packages/cli/test/vector-{files,streams}.test.ts',
      'test/cli/init.test.ts',
      'test/cluster/{attributes,buckets,concurrency,costs,outcomes,renames,returning-nodes,space,streams,uploads,vectors}.test.ts',
      'test/simulation/planted-bugs.test.ts',
    ],
  },
  operations: { include: ['test/operations/*.test.ts', 'test/cli/*cluster.test.ts'] },
  calls: { include: ['test/valid-calls/*.test.ts'] },
  s3: { include: ['test/s3/**/*.test.ts'] },
  // It installs from the registry.
  package: { include: ['test/package/*.test.ts'], testTimeout: 300_000, hookTimeout: 300_000 },
  // It needs Docker.
  containers: {
    include: ['test/chaos/*.test.ts', 'test/deploy/containers/*.test.ts'],
    globalSetup: 'test/deploy/containers/build-image.ts',
    fileParallelism: false,
    sequence: { groupOrder: 1 },
    // Each test builds on the cluster as the one before left it.
    bail: 1,
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
};

/** `npm test` takes whatever no other suite claims, so that a new file is never left out. */
const quick: Suite = {
  include: ['packages/*/test/**/*.test.ts', 'test/**/*.test.ts'],
  exclude: ['test/upgrade/**', ...Object.values(SUITES).flatMap(({ include = [] }) => include)],
};

export default defineConfig({
  test: {
    projects: Object.entries({ quick, ...SUITES }).map(([name, suite]) => ({
      test: { name, testTimeout: 90_000, hookTimeout: 90_000, maxWorkers: 2, ...suite },
    })),
  },
});
