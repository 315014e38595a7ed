import { defineConfig } from 'vitest/config';

// The tests that need Docker.
export default defineConfig({
  test: {
    include: ['test/chaos/*.test.ts', 'test/deploy/containers/*.test.ts'],
    globalSetup: 'test/deploy/containers/build-image.ts',
    fileParallelism: false,
    // Each test builds on the cluster as the one before left it.
    bail: 1,
    reporters: 'verbose',
    testTimeout: 240_000,
    hookTimeout: 240_000,
  },
});
