import { deriveKeyPair } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { checkPolicy } from '../src/auth/form-policy.js';

const NOW = Date.parse('2030-01-01T00:00:00Z');

function check(
  conditions: unknown,
  fields: Record<string, string> = {},
  expiration = '2030-01-01T00:00:01Z',
) {
  const policy = btoa(JSON.stringify({ expiration, conditions }));
  try {
    return checkPolicy(new Map(Object.entries({ policy, ...fields })), NOW);
  } catch (error) {
    return error.code;
  }
}

test('the keys of a secret never change', () => {
  expect(deriveKeyPair({ secret: 'a'.repeat(32) })).toEqual({
    accessKeyId: 'RD1A8AE2357091FD5678',
    secretAccessKey: 'c367cd0cfbe2ef989366179ca62c01456cf35d47',
  });
});

test("a policy's ranges of size all hold", () => {
  const ranges = [
    ['content-length-range', 1, 10],
    ['content-length-range', '3', '20'],
  ];
  expect(check(ranges)).toEqual({ minBytes: 3, maxBytes: 10 });
});

test('a policy denies what it does not allow', () => {
  const images = [['starts-with', '$Content-Type', 'image/']];
  expect(check(images, { 'content-type': 'image/png' })).toHaveProperty('maxBytes');
  expect(check(images, { 'content-type': 'image/png, text/html' })).toBe('AccessDenied');
  expect(check(images)).toBe('AccessDenied');
  expect(check([{ key: 'a' }], { key: 'ab' })).toBe('AccessDenied');
  expect(check([], { key: 'a' })).toBe('AccessDenied');
  expect(check([], {}, '2030-01-01T00:00:00Z')).toBe('AccessDenied');
});

test.each([
  [undefined],
  [[{}]],
  [[['ends-with', '$key', 'a']]],
  [[['eq', 'key', 'a']]],
  [[['content-length-range', -1, 5]]],
])('a policy with the conditions %j is invalid', (conditions) => {
  expect(check(conditions)).toBe('InvalidPolicyDocument');
});
