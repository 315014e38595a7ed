import type { GroupedStore } from './store.js';

const MOVER_CODES = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT', 'QUOTA_EXCEEDED'];

/** Moves ranges of keys between the groups. Movers die at any step, and two may run at once. */
export class Movers {
  private running = 0;

  /** `load` counts the calls that are under way, and each mover is one. */
  constructor(
    private readonly grouped: GroupedStore,
    private readonly boundaries: (string | null)[],
    private readonly load: { running: number },
  ) {}

  sometimesLaunch(): void {
    if (this.grouped.world.random.chance([0.8, 0.08][this.running] ?? 0)) void this.launch();
  }

  private async launch(): Promise<void> {
    const { grouped, boundaries, load } = this;
    const { world, clusters, leastShape } = grouped;
    const { random } = world;
    const client = grouped.newClient(0);
    const [first, last] = [random.below(boundaries.length - 1), random.below(boundaries.length)];
    const range = { from: boundaries[first], until: boundaries[Math.max(first + 1, last)] };
    const [group, kind] = [
      random.between(1, clusters.length),
      random.pick(['move', 'move', 'drain', 'balance']),
    ];
    const options = { secrecy: leastShape.slack, verify: random.pick([0, 0, undefined]) };
    if (random.chance(0.4)) client.process.afterSteps(random.below(1200), () => client.crash());
    else if (random.chance(0.3))
      dieAtStep(client, random.pick(['fence', 'expect', 'handOver', 'takeOver', 'release']));
    world.trace?.(`${client.name} begins a ${kind} with group ${group} of ${JSON.stringify(range)}`);
    this.running++;
    load.running++;
    const { growth } = client;
    const work = {
      move: () => growth.move(group, range, options),
      drain: () => growth.drain(group, options),
      balance: () => growth.balance(options),
    };
    const result = await client.unlessDead(
      work[kind]().then(
        ({ moves }) => (moves.length > 0 ? 'moved' : 'had nothing to move'),
        (error) => error,
      ),
    );
    world.trace?.(`${client.name} ends: ${result}`);
    world.count('events', `mover ${result?.code ? `ended in ${result.code}` : (result ?? 'died')}`);
    if (result instanceof Error && !MOVER_CODES.includes(result.code))
      world.fail('no internal error', `a ${kind} failed: ${result.stack}`);
    this.running--;
    load.running--;
  }
}

/** It dies just before it would send the step, or once that is on its way. */
function dieAtStep(client, kind: string): void {
  for (const { open } of client.entries) {
    const { catalog } = open();
    const submit = catalog.submit.bind(catalog);
    catalog.submit = (command, options) => {
      if (command.step?.kind === kind)
        client.process.afterSteps(client.process.random() < 0.5 ? 0 : 2, () => client.crash());
      return submit(command, options);
    };
  }
}
