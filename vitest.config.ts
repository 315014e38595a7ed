import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['packages/*/test/**/*.test.ts', 'test/**/*.test.ts'],
    exclude: [
      'test/chaos/**',
      'test/cli/*cluster.test.ts',
      'test/deploy/containers/**',
      'test/operations/**',
      'test/package/**',
      'test/valid-calls/**',
    ],
    testTimeout: 90_000,
    hookTimeout: 90_000,
    maxWorkers: 2,
  },
});
