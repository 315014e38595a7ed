import type { JSX } from 'preact';

const NEARLY_FULL = 0.9;

export function percent(part: number, whole: number): string {
  return `${whole > 0 ? Math.min(100, (100 * part) / whole) : 0}%`;
}

/** A bar beside a figure that says the same, so it is hidden from screen readers. */
export function Meter({ value, max, tone = '' }: { value: number; max: number; tone?: string }): JSX.Element {
  return (
    <span class={`meter ${tone}`} aria-hidden="true">
      {value > 0 && <i style={{ width: percent(value, max) }} />}
    </span>
  );
}

export function QuotaMeter({
  usedBytes,
  quotaBytes,
}: {
  usedBytes: number;
  quotaBytes: number;
}): JSX.Element {
  return (
    <Meter value={usedBytes} max={quotaBytes} tone={usedBytes >= NEARLY_FULL * quotaBytes ? 'warn' : ''} />
  );
}
