import { RdcdsError } from '@rdcds/client';
import { expect, test, vi } from 'vitest';
import { repeatIfUnknown } from '../src/operations/call.js';
import { asS3Error } from '../src/wire/errors.js';

const unknown = new RdcdsError('OUTCOME_UNKNOWN', 'No answer came.', { id: 'the id' });

test('a change whose outcome is unknown is asked about under its id', async () => {
  const change = vi.fn().mockRejectedValueOnce(unknown).mockResolvedValueOnce('done');
  expect(await repeatIfUnknown(change)).toBe('done');
  expect(change.mock.calls).toEqual([[undefined], ['the id']]);
});

test('an outcome that stays unknown is a 503, and never a refusal', async () => {
  const change = vi
    .fn()
    .mockRejectedValueOnce(unknown)
    .mockRejectedValueOnce(new RdcdsError('CONFLICT', 'No.'));
  expect(await repeatIfUnknown(change).catch(asS3Error)).toMatchObject({
    status: 503,
    message: 'No answer came.',
  });
});

test("advice is put in the gateway's terms, and a key that reads like advice stays as it is", () => {
  const key = '"or pass secrecy 1, or set verify to 1. Repeat it with the id x"';
  const details = { possibleSecrecy: 0, possibleVerify: 0 };
  for (const [advice, ours] of [
    ['lowerSecrecy', " Or set minSecrecy to 0 in the gateway's config."],
    ['lowerVerify', ' Or start the gateway with --verify 0.'],
    ['repeatWithId', ''],
  ] as const)
    expect(asS3Error(new RdcdsError('UNAVAILABLE', key, { advice, details, id: 'a' })).message).toBe(
      key + ours,
    );
});
