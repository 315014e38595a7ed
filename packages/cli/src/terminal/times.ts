// Spans and moments, as people type them. Whatever could mean two things is refused.
import { MAX_SPAN_MS } from '@rdcds/protocol';
import { InvalidArgumentError } from 'commander';

export { showDuration } from '@rdcds/client/wording';

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

/** There is no month, since months differ in length. A capital M is refused, since it could mean one. */
const UNITS = [
  { ms: 365 * DAY_MS, names: ['y', 'year', 'years'] },
  { ms: 7 * DAY_MS, names: ['w', 'week', 'weeks'] },
  { ms: DAY_MS, names: ['d', 'day', 'days'] },
  { ms: 60 * MINUTE_MS, names: ['h', 'hour', 'hours'] },
  { ms: MINUTE_MS, names: ['m', 'min', 'minute', 'minutes'] },
  { ms: 1000, names: ['s', 'sec', 'second', 'seconds'] },
];
const SPAN = /^(?:\d{1,6} ?[a-z]+ ?)+$/;
const ISO_TIME =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d{1,9}))?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;
/** A time that was copied from a listing is by the nodes' clocks, which may be a little ahead of this one. */
const FUTURE_SLACK_MS = MINUTE_MS;

/** In milliseconds. */
export function parseDuration(text: string): number {
  const spanMs = spanOf(text.trim());
  if (spanMs) return spanMs;
  throw new InvalidArgumentError('It must be a time with its unit, such as 90s, 30m, 12h, 7d, 2w or 1y.');
}

/** A duration that the cluster stores. */
export function parseSpan(text: string): number {
  const spanMs = parseDuration(text);
  if (spanMs > MAX_SPAN_MS) throw new InvalidArgumentError('It must be at most 100 years.');
  return spanMs;
}

/** A moment that has passed: an ISO 8601 time or date, or a span before now. */
export function parseWhen(text: string): Date {
  const typed = text.trim();
  const agoMs = spanOf(typed.replace(/ ago$/, ''));
  const time = agoMs === undefined ? isoTimeOf(typed) : Date.now() - agoMs;
  if (time < 0) throw new InvalidArgumentError('It must not be before 1970.');
  if (time > Date.now() + FUTURE_SLACK_MS)
    throw new InvalidArgumentError(`It means ${new Date(time).toISOString()}, which is in the future.`);
  return new Date(time);
}

/** A moment to come: an ISO 8601 time or date, or a span from now. The cluster judges whether it has passed. */
export function parseDeadline(text: string): Date {
  const typed = text.trim();
  if (ISO_TIME.test(typed)) return new Date(isoTimeOf(typed));
  if (spanOf(typed)) return new Date(Date.now() + parseSpan(typed));
  throw new InvalidArgumentError('It must be a span such as 30m or 2h, or a time such as 2026-03-01T14:30Z.');
}

function spanOf(text: string): number | undefined {
  if (!SPAN.test(text)) return undefined;
  let spanMs = 0;
  for (const [, count, name = ''] of text.matchAll(/(\d+) ?([a-z]+)/g)) {
    const unit = UNITS.find(({ names }) => names.includes(name));
    if (!unit) return undefined;
    spanMs += Number(count) * unit.ms;
  }
  return spanMs;
}

function isoTimeOf(text: string): number {
  const [, date, minute = '00:00', second = ':00', fraction = '', zone] = ISO_TIME.exec(text) ?? [];
  if (!date) {
    throw new InvalidArgumentError(
      'It must be a time such as 2026-03-01T14:30Z, "2026-03-01 14:30" or 2026-03-01, or a span such as "2h ago".',
    );
  }
  const reading = `${date}T${minute}${second}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  const asUtc = new Date(`${reading}Z`);
  const offset = zone && /^[+-]/.test(zone) ? zone.replace(':', '').padEnd(5, '0') : 'Z';
  const time = Date.parse(reading + offset);
  // `Date` takes February 30 for a day in March.
  if (Number.isNaN(time) || asUtc.toISOString() !== `${reading}Z`)
    throw new InvalidArgumentError('There is no such date or time.');
  return zone ? time : localTimeOf(time);
}

/** The moment at which this machine's clock reads what a clock in UTC reads at `reading`. */
function localTimeOf(reading: number): number {
  const offsetAt = (time: number): number => new Date(time).getTimezoneOffset() * MINUTE_MS;
  const offsets = new Set([offsetAt(reading - DAY_MS), offsetAt(reading + DAY_MS)]);
  const [offset, other] = [...offsets].filter((one) => offsetAt(reading + one) === one);
  if (offset !== undefined && other === undefined) return reading + offset;
  throw new InvalidArgumentError(
    `The clocks changed then, so that time ${offset === undefined ? 'was skipped' : 'came twice'}. Give a time with its zone, such as Z or +01:00.`,
  );
}
