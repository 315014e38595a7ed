const [WIDTH, HEIGHT] = [930, 350];
const [TOP, BOTTOM, PANEL_WIDTH] = [70, 290, 370];
const [OURS, REFERENCE, INK, GRID] = ['#1764c0', '#d9730d', '#24292f', '#e1e4e8'];

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;
const ring = (x, y) =>
  `<circle cx="${x}" cy="${y}" r="6" fill="none" stroke="${REFERENCE}" stroke-width="2"/>`;
const dot = (x, y) => `<circle cx="${x}" cy="${y}" r="3" fill="${OURS}"/>`;

/** Our figures as dots, and the reference as rings that they should fall into. */
function panel(rounds, { left, title, labels, ours, reference, from, step }) {
  const to = step * Math.ceil(Math.max(...rounds.map(ours), ...rounds.map(reference)) / step + 0.1);
  const x = (index) => (left + (PANEL_WIDTH * (index + 0.5)) / rounds.length).toFixed(1);
  const y = (value) => (BOTTOM - ((BOTTOM - TOP) * (value - from)) / (to - from)).toFixed(1);
  const ticks = Array.from({ length: (to - from) / step + 1 }, (_, index) => from + index * step);
  return [
    text(left, 26, title, 'font-size="14" font-weight="bold"'),
    dot(left + 6, 46),
    text(left + 18, 50, labels[0]),
    ring(left + 146, 46),
    text(left + 158, 50, labels[1]),
    ...ticks.flatMap((tick) => [
      `<path d="M${left} ${y(tick)}h${PANEL_WIDTH}" stroke="${GRID}"/>`,
      text(left - 8, y(tick), tick, 'dy="4" text-anchor="end"'),
    ]),
    text(left - 2, BOTTOM + 24, 'Round', 'text-anchor="end"'),
    text(left - 2, BOTTOM + 44, 'Node down', 'text-anchor="end"'),
    ...rounds.flatMap((round, index) => [
      ring(x(index), y(reference(round))),
      dot(x(index), y(ours(round))),
      text(x(index), BOTTOM + 24, round.round, 'text-anchor="middle"'),
      text(x(index), BOTTOM + 44, round.down, 'text-anchor="middle"'),
    ]),
  ];
}

/** Accuracy and traffic by round, as SVG. */
export function plot(rounds) {
  const lowest = Math.min(...rounds.flatMap(({ accuracy, plainAccuracy }) => [accuracy, plainAccuracy]));
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="12" fill="${INK}">`,
    '<title>Accuracy and traffic in each round</title>',
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="white"/>`,
    ...panel(rounds, {
      left: 76,
      title: 'Accuracy on held-out images (%)',
      labels: ['Through rdcds', 'Plain averaging'],
      ours: (round) => round.accuracy,
      reference: (round) => round.plainAccuracy,
      from: 5 * Math.floor(lowest / 5),
      step: 5,
    }),
    ...panel(rounds, {
      left: 540,
      title: 'Shares sent by all contributors (kB)',
      labels: ['Measured', "The paper's bound"],
      ours: (round) => round.bytes / 1000,
      reference: (round) => round.optimalBytes / 1000,
      from: 0,
      step: 500,
    }),
    '</svg>\n',
  ].join('\n');
}
