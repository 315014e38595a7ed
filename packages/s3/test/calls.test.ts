import { RdcdsError } from '@rdcds/client';
import { expect, test, vi } from 'vitest';
import { settled } from '../src/operations/call.js';
import { asS3Error } from '../src/wire/errors.js';

const unknown = new RdcdsError('OUTCOME_UNKNOWN', 'No answer came.', { id: 'the id' });

test('a change whose outcome is unknown is asked about under its id', async () => {
  const change = vi.fn().mockRejectedValueOnce(unknown).mockResolvedValueOnce('done');
  expect(await settled(change)).toBe('done');
  expect(change.mock.calls).toEqual([[undefined], ['the id']]);
});

test('an outcome that stays unknown is a 503, and never a refusal', async () => {
  const change = vi
    .fn()
    .mockRejectedValueOnce(unknown)
    .mockRejectedValueOnce(new RdcdsError('CONFLICT', 'No.'));
  expect(await settled(change).catch(asS3Error)).toMatchObject({ status: 503, message: 'No answer came.' });
});

test("advice is put in the gateway's terms, and a key that reads like advice stays as it is", () => {
  const key = '"or pass secrecy 1, or set verify to 1. Repeat it with the id x"';
  for (const [ending, ours] of [
    [', or pass secrecy 0.', ", or set minSecrecy to 0 in the gateway's config."],
    [', or set verify to 0.', ', or start the gateway with --verify 0.'],
    ['. Repeat it with the id "a", and it takes effect exactly once.', '.'],
  ])
    expect(asS3Error(new RdcdsError('UNAVAILABLE', key + ending)).message).toBe(key + ours);
});
