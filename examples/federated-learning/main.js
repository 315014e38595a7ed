import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { connect } from 'rdcds';
import { plainRound, privateRound } from './averaging.js';
import { splitDigits } from './digits.js';
import { createCluster, NODES } from './local-cluster.js';
import { accuracyOf, PARAMETERS } from './model.js';
import { plot } from './plot.js';

const CONTRIBUTORS = 20;
const NAMES = Array.from({ length: CONTRIBUTORS }, (_, index) => `contributor-${index + 1}`);
const ROUNDS = 14;
const MAX_GAP_POINTS = 0.2;

const printRow = (...cells) => console.log(cells.map((cell) => String(cell).padStart(11)).join(''));
const total = (items, pick) => items.reduce((sum, item) => sum + pick(item), 0);
const grouped = (number) => number.toLocaleString('en');

async function train(cluster) {
  const { holdings, heldOut } = splitDigits(CONTRIBUTORS);
  const coordinator = await connect(cluster.coordinatorConfig);
  const contributors = await Promise.all(
    holdings.map(async (images, index) => ({
      name: NAMES[index],
      images,
      store: await connect(cluster.configOf(NAMES[index])),
    })),
  );
  console.log(
    `${CONTRIBUTORS} contributors with ${holdings[0].length} images each train ${grouped(PARAMETERS)} ` +
      `parameters. ${grouped(heldOut.length)} images are held out.\n`,
  );
  printRow('round', 'node down', 'secrecy', 'rdcds %', 'plain %', 'bytes sent', 'bound');

  let model = new Float64Array(PARAMETERS);
  let plainModel = model;
  const rounds = [];
  for (let round = 1; round <= ROUNDS; round++) {
    const down = NODES[(round - 1) % NODES.length];
    await cluster.kill(down);
    const outcome = await privateRound(coordinator, contributors, `round/${round}`, model);
    await cluster.start(down);
    model = outcome.model;
    plainModel = plainRound(contributors, plainModel);

    const [accuracy, plainAccuracy] = [model, plainModel].map((each) => accuracyOf(each, heldOut));
    const bytes = total(outcome.adds, ({ cost }) => cost.bytes);
    const optimalBytes = total(outcome.adds, ({ cost }) => cost.optimalBytes);
    const secrecy = Math.min(...outcome.adds.map((add) => add.secrecy));
    rounds.push({ round, down, accuracy, plainAccuracy, bytes, optimalBytes });
    printRow(
      round,
      down,
      secrecy,
      accuracy.toFixed(2),
      plainAccuracy.toFixed(2),
      grouped(bytes),
      grouped(optimalBytes),
    );
  }
  return rounds;
}

async function main() {
  const { values: flags } = parseArgs({
    options: { 'base-port': { type: 'string', default: '7301' }, plot: { type: 'string' } },
  });
  const cluster = createCluster(flags['base-port'], NAMES);
  await Promise.all(NODES.map((node) => cluster.start(node)));
  const rounds = await train(cluster);
  if (flags.plot) writeFileSync(flags.plot, plot(rounds));

  const gap = Math.max(...rounds.map(({ accuracy, plainAccuracy }) => Math.abs(accuracy - plainAccuracy)));
  const [bytes, bound] = ['bytes', 'optimalBytes'].map((field) => total(rounds, (round) => round[field]));
  console.log(`\nIn no round was accuracy more than ${gap.toFixed(2)} points from plain averaging.`);
  console.log(`Contributors sent ${grouped(bytes)} bytes of shares, and the bound is ${grouped(bound)}.`);
  if (gap > MAX_GAP_POINTS) throw new Error(`The accuracies should be within ${MAX_GAP_POINTS} points.`);
}

try {
  await main();
  process.exit(0);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
