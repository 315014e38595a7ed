import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/upgrade/*.test.ts'],
    globalSetup: 'test/upgrade/build-releases.ts',
    // Node itself loads the built programs, as it does for a user.
    server: { deps: { external: [/\/dist\//] } },
    fileParallelism: false,
    testTimeout: 900_000,
    hookTimeout: 300_000,
  },
});
