// How long a call can wait while a group of seven is drained into one of three, and switched off.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@rdcds/client';
import { DEFAULT_EPOCH_MS } from '@rdcds/protocol';
import { dyingAt, MixedLoad } from '../../test/groups/mixed-load.js';
import { CLI, SMALL_SHAPE, TestCluster } from '../../test/harness/cluster.js';
import { GatewayProcess } from '../../test/harness/gateway-process.js';
import { runEach } from '../measure/load.js';
import { finish, start } from '../measure/program.js';
import { printFigure, printHeading } from '../measure/report.js';

const OBJECTS = 2000;
/** Longer than a fence lasts, so that the next mover does not lift the last one's. */
const SETTLE_MS = 6000;

async function drain(first: TestCluster): Promise<void> {
  const command = [CLI, 'group', 'drain', '1', '--secrecy', '1', '--json'];
  // The mover is killed while the range is fenced, and again after the source has given the range up.
  for (const step of ['expect', 'takeOver']) {
    const [, signal] = await once(start(first, command, dyingAt(step)), 'exit');
    if (signal !== 'SIGKILL') throw new Error(`the mover did not reach the step ${step}`);
    await sleep(SETTLE_MS);
  }
  await finish(first, command);
  await finish(first, [CLI, 'group', 'remove', '1', '--json']);
  await first.kill(...first.nodes);
  await sleep(SETTLE_MS);
}

export async function benchDrain(): Promise<void> {
  const [first, second] = await Promise.all([
    TestCluster.start({ epochMs: DEFAULT_EPOCH_MS }),
    TestCluster.start({ flags: SMALL_SHAPE, epochMs: DEFAULT_EPOCH_MS }),
  ]);
  const stores = await Promise.all([connect(first.clientConfig), connect(first.clientConfig)]);
  const gateway = await GatewayProcess.start(first, { config: first.clientConfig });
  try {
    await runEach(64, OBJECTS, (index) => stores[0].put(`objects/${index}`, `${index}`));
    await finish(first, [CLI, 'group', 'add', second.clientConfig, '--json']);
    const load = await MixedLoad.start(stores, gateway.access);
    await drain(first).finally(() => load.stop());
    if (load.failures.length > 0) throw new Error(`Calls failed:\n${load.failures.join('\n')}`);
    load.history.check();
    printHeading('A drain under every kind of call, by a mover that is killed twice');
    printFigure('calls', load.calls);
    printFigure('long streams that a handover ended', load.overtaken);
    printFigure(`the longest call (${load.longest.kind}), s`, load.longest.ms / 1000);
  } finally {
    await Promise.all([...stores.map((store) => store.close()), gateway.stop()]);
    await Promise.all([first.stop(), second.stop()]);
  }
}
