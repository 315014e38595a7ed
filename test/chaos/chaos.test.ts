import { randomInt } from 'node:crypto';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { ComposeProject, NODES, whenWhole } from '../deploy/containers/compose-project.js';
import { readJson } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { describe as describeCall } from '../linearizability/index.js';
import { s3Caller, sdkCaller } from './callers.js';
import { BITS, bitsOf, KINDS, READ_ALL, SET_UP, sumOf } from './calls.js';
import { Dice } from './dice.js';
import { FAULTS, type FaultName, startTargets } from './faults.js';
import { type Ended, hasFailed, Workload } from './workload.js';

const SDK_CLIENTS = 4;
/** The last one speaks S3. */
const CLIENTS = SDK_CLIENTS + 1;
const STREAK = 24;
const SEED = process.env.CHAOS_SEED ?? String(randomInt(2 ** 32));
const FAULT_NAMES = Object.keys(FAULTS) as FaultName[];

const dice = new Dice(SEED);
let project: ComposeProject;
let targetOf: Awaited<ReturnType<typeof startTargets>>;
let observer: Store;
let workload: Workload;
let failedWithinThresholds = 0;

beforeAll(async () => {
  project = await ComposeProject.create();
  targetOf = await startTargets(project);
  // With two nodes out, only secrecy 0 is possible.
  const config = { ...readJson(await project.copyHostConfig()), minSecrecy: 0 };
  observer = await connect(config);
  await whenWhole(observer);
  const stores = await Promise.all(Array.from({ length: SDK_CLIENTS }, () => connect(config)));
  workload = new Workload([...stores.map(sdkCaller), s3Caller(await project.gatewayAccess())]);
  for (const call of SET_UP) await succeed({ ...call, id: 'set-up' });
  workload.start(SEED);
});

beforeEach(({ onTestFailed }) => {
  onTestFailed(async () => {
    console.error(String(await project.compose(['logs', '--tail', '25'])));
    console.error(workload.ended.slice(-25).map(describeCall).join('\n'));
  });
});

afterAll(async () => {
  await Promise.all([workload?.abort(), observer?.close()]);
  await project.remove();
});

function succeed(call) {
  return eventually(async () => {
    const { error } = await workload.history.run(observer, call);
    if (error && error.code !== 'NOT_FOUND') throw error;
  });
}

/** One lucky call is not enough: every client and every kind of call must succeed, with no failure between. */
async function expectService(): Promise<Ended[]> {
  const calls = workload.watch();
  await eventually(() => {
    const streak = calls()
      .slice(calls().findLastIndex(hasFailed) + 1)
      .filter(({ result }) => result.answer);
    expect(streak.length, 'successes in a row').toBeGreaterThanOrEqual(STREAK);
    expect(new Set(streak.map(({ call }) => call.kind))).toEqual(new Set(KINDS));
    expect(new Set(streak.map(({ client }) => client)).size).toBe(CLIENTS);
  });
  return calls();
}

async function expectRefusals(): Promise<void> {
  const calls = workload.watch();
  await eventually(() => expect(new Set(calls().map(({ client }) => client)).size).toBe(CLIENTS));
  const refusals = ['UNAVAILABLE', 'OUTCOME_UNKNOWN'];
  const others = calls().filter(({ result }) => !refusals.includes(result.error?.code));
  expect(others.map(describeCall)).toEqual([]);
}

/** Gives each fault to a node of its own, and heals them once the clients have shown how they fare. */
async function strike(faults: FaultName[], leaderFirst: boolean): Promise<void> {
  const leader = await whenWhole(observer);
  const others = dice.shuffle(NODES.filter((node) => node !== leader));
  const victims = leaderFirst ? [leader, ...others] : [...others, leader];
  const onEach = (step: 'inject' | 'heal') =>
    Promise.all(faults.map((fault, index) => FAULTS[fault][step](targetOf(victims[index]))));

  await onEach('inject');
  try {
    if (faults.length > 2) await expectRefusals();
    else failedWithinThresholds += (await expectService()).filter(hasFailed).length;
  } finally {
    await onEach('heal');
  }
  await whenWhole(observer);
  if (faults.length > 2) await expectService();
}

const mixed = (count: number): FaultName[] => Array.from({ length: count }, () => dice.pick(FAULT_NAMES));
const everywhere = (fault: FaultName): FaultName[] => NODES.map(() => fault);

const rounds = dice.shuffle([
  ...FAULT_NAMES.map((fault) => ({
    name: `calls succeed with the leader ${fault}`,
    faults: [fault],
    leaderFirst: true,
  })),
  ...[true, false].map((leaderFirst) => {
    const faults = mixed(2);
    const first = leaderFirst ? 'the leader' : 'a follower';
    return {
      name: `calls succeed with ${first} ${faults[0]} and a follower ${faults[1]}`,
      faults,
      leaderFirst,
    };
  }),
  ...[mixed(3 + dice.below(2))].map((faults) => ({
    name: `calls are refused, and then succeed again, with nodes ${faults.join(', ')}`,
    faults,
    leaderFirst: dice.pick([true, false]),
  })),
  ...['killed' as const, dice.pick(FAULT_NAMES.filter((fault) => fault !== 'killed'))].map((fault) => ({
    name: `calls are refused, and then succeed again, with all nodes ${fault}`,
    faults: everywhere(fault),
    leaderFirst: true,
  })),
]);

describe(`CHAOS_SEED=${SEED}`, () => {
  for (const { name, faults, leaderFirst } of rounds) test(name, () => strike(faults, leaderFirst));

  test('the history is linearizable', async () => {
    await expectService();
    await workload.stop();
    for (const call of READ_ALL) await succeed(call);
    workload.history.check();

    const outcomes: Record<string, number> = {};
    for (const { result } of workload.ended) {
      const outcome = result.error ? String(result.error.code) : 'succeeded';
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
    const throughS3 = workload.ended.filter(({ client }) => client === SDK_CLIENTS);
    const s3Successes = throughS3.filter(({ result }) => result.answer);
    expect(new Set(s3Successes.map(({ call }) => call.kind))).toEqual(new Set(['put', 'get', 'delete']));
    const s3 = { calls: throughS3.length, succeeded: s3Successes.length };
    console.log(JSON.stringify({ calls: workload.ended.length, ...outcomes, failedWithinThresholds, s3 }));
  });

  test('every failure was one that faults explain', () => {
    const explained = ['UNAVAILABLE', 'OUTCOME_UNKNOWN'];
    const others = workload.ended
      .filter(hasFailed)
      .filter(({ result }) => !explained.includes(result.error.code));
    expect(others.map(describeCall)).toEqual([]);
  });

  test('each acknowledged update and add is there once, and no other', async () => {
    const marksOf = (kind: string): number[] =>
      workload.ended
        .filter(({ call, result }) => call.kind === kind && result.answer)
        .map(({ mark }) => mark);
    const { data } = await eventually(() => observer.get(BITS));
    const { values, contributions } = await eventually(() => observer.getVector('sum'));
    expect([...data]).toEqual([...bitsOf(marksOf('update'))]);
    expect([...values]).toEqual(sumOf(marksOf('add')));
    expect(contributions).toBe(marksOf('add').length);
  });

  test('the shares of all seven nodes agree, with nothing repaired', async () => {
    const report = await eventually(async () => {
      const scrubbed = await observer.scrub();
      // A node that was slow to answer is checked in the next pass, but damage is final.
      if (scrubbed.damaged.length + scrubbed.inconsistent.length > 0) return scrubbed;
      expect(scrubbed).toMatchObject({ unreachable: [], failed: [] });
      return scrubbed;
    });
    expect(report).toMatchObject({ damaged: [], inconsistent: [] });
    expect(report.checked).toBeGreaterThanOrEqual(SET_UP.length);
  });
});
