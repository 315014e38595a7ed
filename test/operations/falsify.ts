import { expect } from 'vitest';
import { changeOf, type Wire } from './wire.js';

/**
 * Commits an increment that is no coding of anything: zero, except on `victim`. Every checksum passes.
 * The change claims to be at `secrecy`.
 */
export async function falsify(wire: Wire, key: string, victim: number, secrecy = 0): Promise<void> {
  const participants: number[] = [...wire.config.nodes.keys()];
  const attempt = await wire.newAttempt();
  await Promise.all(
    participants.map((index) =>
      wire.stage(index + 1, key, attempt, Buffer.alloc(128, index + 1 === victim ? 1 : 0)),
    ),
  );
  const runs = [{ segment: 0, count: 1, round: 0, participants }];
  const operation = { kind: 'update', created: (await wire.record(key)).created };
  const { value } = await wire.call(3, 'submit', { ...changeOf(key, attempt, operation, runs), secrecy });
  expect(value).toHaveProperty('receipt');
}
