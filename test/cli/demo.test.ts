import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

test("the demo's traffic at the sockets is within 3% of 9/4 for the update and 5/3 for the read", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--import', 'tsx', 'scripts/demo/play.ts']);
  for (const [name, bound] of Object.entries({ Update: 9 / 4, Read: 5 / 3 })) {
    const cost = Number(new RegExp(`${name} cost ([\\d.]+)`).exec(stdout)?.[1]);
    expect(cost).toBeGreaterThanOrEqual(bound);
    expect(cost).toBeLessThan(bound * 1.03);
  }
  expect(stdout).toContain('byte for byte');
});
