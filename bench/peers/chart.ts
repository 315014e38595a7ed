import { round } from '../measure/report.js';

export interface Bar {
  name: string;
  ratio: number;
}

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [760, 230, 700, 64, 34];
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16];
const [WIN, LOSS, INK] = ['#2a7f62', '#c0532f', '#222'];

/** An SVG of ratios on a logarithmic axis: wins grow right of 1, and losses left. A string heads the bars after it. */
export function drawChart(title: string, bars: readonly (Bar | string)[]): string {
  const bottom = TOP + ROW * bars.length;
  const ticks = TICKS.map(
    (tick) =>
      line(xOf(tick), TOP, bottom, tick === 1 ? INK : '#ddd') +
      text(xOf(tick), bottom + 18, `${tick}×`, 'middle'),
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 30}" font-family="sans-serif" font-size="13" role="img">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>`,
    `<g font-size="16" font-weight="bold">${text(12, 24, title, 'start')}</g>`,
    text(12, 46, 'Medians of one run.', 'start'),
    ...ticks,
    ...bars.map((bar, index) =>
      typeof bar === 'string' ? drawHeading(bar, TOP + ROW * index) : drawBar(bar, TOP + ROW * index),
    ),
    '</svg>\n',
  ].join('\n');
}

function drawHeading(heading: string, y: number): string {
  return `<g font-weight="bold">${text(12, y + 24, heading, 'start')}</g>`;
}

function drawBar({ name, ratio }: Bar, y: number): string {
  const [from, to] = [xOf(Math.min(1, ratio)), xOf(Math.max(1, ratio))];
  return [
    text(LEFT - 10, y + 22, name, 'end'),
    `<rect x="${from}" y="${y + 9}" width="${to - from}" height="16" fill="${ratio >= 1 ? WIN : LOSS}"/>`,
    text(WIDTH - 10, y + 22, `${round(ratio)}×`, 'end'),
  ].join('');
}

function xOf(ratio: number): number {
  const [least, most] = [Math.min(...TICKS), Math.max(...TICKS)];
  const position = Math.log(ratio / least) / Math.log(most / least);
  return Math.round(LEFT + (RIGHT - LEFT) * Math.max(0, Math.min(1, position)));
}

function line(x: number, top: number, bottom: number, colour: string): string {
  return `<line x1="${x}" x2="${x}" y1="${top}" y2="${bottom}" stroke="${colour}"/>`;
}

function text(x: number, y: number, content: string, anchor: 'start' | 'middle' | 'end'): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${INK}">${content}</text>`;
}
