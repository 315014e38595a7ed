import type { Stat } from '@rdcds/client';
import type { JSX } from 'preact';
import type { VectorPlot } from '../../messages.js';
import { counted, showCount } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { Meter } from '../parts/meter.js';
import { Notice } from '../parts/notice.js';
import { server } from '../requests.js';

/** Up to this many elements each get a bar. */
const MAX_BARS = 48;
/** Up to this many bars each get their index. */
const MAX_INDEXES = 12;
/** The height of a label, where the whole plot is 100 high. */
const LABEL_HEIGHT = 12;
/** This is close to the plot's width on screen, since an SVG that is stretched very unevenly gets blurred edges. */
const WIDTH = 240;
const ROUNDED = new Intl.NumberFormat('en', { maximumSignificantDigits: 3, notation: 'compact' });

export function Vector({ stat }: { stat: Stat }): JSX.Element {
  const { contributions = 0, minContributions = 0, maxContributions = 0, closed } = stat;
  const isWithheld = minContributions > 0 && !closed;
  return (
    <div class="vector">
      <p>
        <strong>{counted(contributions, 'contribution')}</strong>
        <span class={closed ? 'badge' : 'badge good'}>
          {closed ? 'Closed' : `Open for up to ${showCount(maxContributions)}`}
        </span>
      </p>
      {isWithheld ? (
        <>
          <Meter value={contributions} max={minContributions} />
          <p class="caption">
            Nobody can read the sum until it is closed, which takes{' '}
            {counted(minContributions, 'contribution')}.
          </p>
        </>
      ) : (
        <Sum stat={stat} />
      )}
    </div>
  );
}

function Sum({ stat: { key, version } }: { stat: Stat }): JSX.Element {
  const { value, failure } = useAnswer(() => server.plot(key), [version], untilAnswered);
  if (failure) return <Notice failure={failure} />;
  return value ? <Plot outline={value} /> : <p class="empty">Reading the sum…</p>;
}

function Plot({
  outline: { length, step, lows, highs, contributions },
}: {
  outline: VectorPlot;
}): JSX.Element {
  const [least, greatest] = [Math.min(...lows), Math.max(...highs)];
  const [bottom, top] = [Math.min(0, least), Math.max(0, greatest)];
  const x = (index: number): number => (WIDTH * index) / lows.length;
  const y = (value: number): number => (top === bottom ? 50 : (100 * (top - value)) / (top - bottom));
  const points = (values: number[]): string[] =>
    values.map((value, index) => `${x(index + 0.5)},${y(value)}`);
  const isZeroClear = y(0) >= LABEL_HEIGHT && y(0) <= 100 - LABEL_HEIGHT;
  const levels = new Set([top, ...(isZeroClear ? [0] : []), bottom]);
  const isEachIndexed = length <= MAX_INDEXES;
  const indexes = isEachIndexed ? [...highs.keys()] : [0, length - 1];
  const description = `The sum of ${counted(contributions, 'contribution')}, from ${least} to ${greatest}`;
  return (
    <figure class="plot">
      <div class="scale">
        {Array.from(levels, (level) => (
          <span key={level} style={{ top: `${y(level)}%` }}>
            {showLevel(level)}
          </span>
        ))}
      </div>
      <svg role="img" aria-label={description} viewBox={`0 0 ${WIDTH} 100`} preserveAspectRatio="none">
        {Array.from(new Set([top, bottom, 0]), (level) => (
          <line
            key={level}
            class={level === 0 ? '' : 'guide'}
            x1={0}
            x2={WIDTH}
            y1={y(level)}
            y2={y(level)}
          />
        ))}
        {length <= MAX_BARS ? (
          highs.map((value, index) => (
            <rect
              key={index}
              x={x(index + 0.15)}
              width={x(0.7)}
              y={y(Math.max(0, value))}
              height={Math.abs(y(value) - y(0))}
            >
              <title>{`${index}: ${value}`}</title>
            </rect>
          ))
        ) : (
          <polygon points={[...points(highs), ...points(lows).reverse()].join(' ')} />
        )}
      </svg>
      <div class={isEachIndexed ? 'indexes each' : 'indexes'}>
        {indexes.map((index) => (
          <span key={index}>{showCount(index)}</span>
        ))}
      </div>
      <figcaption>The sum at each index{step > 1 && `, ${showCount(step)} elements to a point`}</figcaption>
    </figure>
  );
}

function showLevel(value: number): string {
  const size = Math.abs(value);
  return size >= 1000 && size < 1e6 ? showCount(Math.round(value)) : ROUNDED.format(value);
}
