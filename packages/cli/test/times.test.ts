import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { parseDuration, parseWhen, showDuration } from '../src/terminal/times.js';

beforeEach(() => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  vi.setSystemTime('2026-12-01T12:00:00Z');
});

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

test.for([
  ['2026-03-01T14:30:05.25Z', '2026-03-01T14:30:05.250Z'],
  ['2026-03-01T14:30:05,123456789-05:30', '2026-03-01T20:00:05.123Z'],
  ['2026-03-01 14:30 +0200', '2026-03-01T12:30:00.000Z'],
  ['2026-03-01 14:30:00+02', '2026-03-01T12:30:00.000Z'],
  ['2026-03-01 14:30 UTC', '2026-03-01T14:30:00.000Z'],
  ['2026-03-01 14:30', '2026-03-01T13:30:00.000Z'],
  ['2026-03-29T03:00', '2026-03-29T01:00:00.000Z'],
  ['2026-07-01', '2026-06-30T22:00:00.000Z'],
  ['2h', '2026-12-01T10:00:00.000Z'],
  ['1h30m ago', '2026-12-01T10:30:00.000Z'],
  ['2 weeks ago', '2026-11-17T12:00:00.000Z'],
])('the WHEN %j is %s', ([typed, meant]) => {
  expect(parseWhen(typed).toISOString()).toBe(meant);
});

test.for([
  ...['', '2', '1M', '1 month ago', 'yesterday', '14:30', '01/02/2026', '2026-03', '1h30'].map((text) => [
    text,
    'such as',
  ]),
  ...['2026-02-30', '2026-13-01', '2026-03-01T25:00Z', '2026-03-01T10:00+99'].map((text) => [
    text,
    'no such',
  ]),
  ['2026-03-29 02:30', 'was skipped'],
  ['2026-10-25 02:30', 'came twice'],
  ['2026-12-01T13:00Z', 'future'],
  ['999999y', '1970'],
])('the WHEN %j is refused', ([typed, reason]) => {
  expect(() => parseWhen(typed)).toThrow(reason);
});

test('a TIME has a unit, is above zero, and is shown as it could be typed', () => {
  const typed = ['90s', '1h30m', '48 hours', '1y'];
  expect(typed.map(parseDuration).map(showDuration)).toEqual(['90s', '90m', '2d', '365d']);
  for (const text of ['30', '0d', '-1d', '1.5h', '2h ago']) expect(() => parseDuration(text)).toThrow('unit');
});
