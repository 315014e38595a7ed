import { randomInt } from 'node:crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { BUGS, withBug } from './planted-bugs.js';
import { PLAYS, type Play, simulate } from './simulate.js';
import type { Counts } from './world/world.js';

interface Flags {
  seed?: [number, number];
  seeds: [number, number];
  random?: [number, number];
  trace?: boolean;
  play?: Play;
  plant?: string;
}

/** Random seeds start above the ranges that people run by hand, and fit `--seed`. */
const RANDOM_SEEDS = [1_000_000, 900_000_000] as const;

function parseRange(text: string): [number, number] {
  const [, first, last = first] = /^(\d{1,9})(?:-(\d{1,9}))?$/.exec(text) ?? [];
  if (!(Number(first) <= Number(last)))
    throw new InvalidArgumentError('Give a number, or a range such as 1-100.');
  return [Number(first), Number(last)];
}

/** Resolves to the exit status. */
export async function main(argv: string[]): Promise<number> {
  const flags = new Command('npm run simulate --')
    .description(
      'Runs the real nodes and clients on a simulated network, clock and disk, and checks the promises.',
    )
    .addOption(
      new Option('--seeds <first-last>', 'a range of seeds').argParser(parseRange).default([1, 100], '1-100'),
    )
    .addOption(new Option('--seed <number>', 'one seed').argParser(parseRange).conflicts('seeds'))
    .addOption(
      new Option('--random <count>', 'this many seeds, from a random first one')
        .argParser((text) => {
          const [, count] = parseRange(`1-${text}`);
          const first = randomInt(...RANDOM_SEEDS);
          return [first, first + count - 1];
        })
        .conflicts(['seed', 'seeds']),
    )
    .addOption(
      new Option(
        '--play <name>',
        'one cluster, groups whose keys move, or such groups with versions and locks',
      ).choices(Object.keys(PLAYS)),
    )
    .option('--trace', 'print every call, fault and commit')
    .addOption(
      new Option('--plant <bug>', 'run with a bug, until the first seed that shows it').choices(
        Object.keys(BUGS),
      ),
    )
    .parse(argv)
    .opts<Flags>();
  const [first, last] = flags.seed ?? flags.random ?? flags.seeds;
  const bug = flags.plant ? BUGS[flags.plant] : undefined;
  const play = flags.play ?? bug?.play ?? 'cluster';
  console.log(`Seeds ${first}-${last} of the play ${play}, on Node ${process.versions.node}`);
  const totals: Counts = { faults: {}, operations: {}, events: {} };
  let [seeds, failures, simulatedMs, events] = [0, 0, 0, 0];

  for (let seed = first; seed <= last; seed++) {
    const report = await withBug(flags.plant, () =>
      simulate(seed, flags.trace ? console.log : undefined, play),
    );
    seeds++;
    simulatedMs += report.simulatedMs;
    events += report.events;
    for (const group of Object.keys(totals) as (keyof Counts)[]) {
      for (const [name, count] of Object.entries(report.counts[group])) {
        totals[group][name] = (totals[group][name] ?? 0) + count;
      }
    }
    if (report.violation) {
      const { property, timeMs, message } = report.violation;
      console.log(`Seed ${seed} breaks "${property}" at ${timeMs.toFixed(2)} ms: ${message}`);
      failures++;
      if (bug?.symptom.test(message)) break;
    }
    if (seed % 500 === 0 && seed < last) console.error(`Done up to seed ${seed}.`);
  }

  for (const [group, counts] of Object.entries(totals)) {
    console.log(`\n${group}`);
    for (const name of Object.keys(counts).sort())
      console.log(`${String(counts[name]).padStart(10)}  ${name}`);
  }
  const { user, system } = process.cpuUsage();
  console.log(
    `\n${seeds - failures} of ${seeds} seeds passed: ${events} steps, ${Math.round(simulatedMs / 1000)} simulated seconds, ` +
      `${Math.round((user + system) / 1000 / seeds)} ms of CPU a seed.`,
  );
  if (failures > 0) console.log(`Replay one with: npm run simulate -- --play ${play} --trace --seed N`);
  return failures > 0 ? 1 : 0;
}
