import { spawnSync } from 'node:child_process';

/**
 * Whether a program runs and exits with 0, for tests that are skipped without it. CI sets
 * RDCDS_TEST_REQUIRE_PROGRAMS, and then a program that is not installed fails the test file.
 */
export function succeeds(program: string, ...args: string[]): boolean {
  const { status, error } = spawnSync(program, args);
  if (error && process.env.RDCDS_TEST_REQUIRE_PROGRAMS) {
    throw new Error(`Tests would be skipped because ${program} cannot be run. Install it.`, { cause: error });
  }
  return status === 0;
}
