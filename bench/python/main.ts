// Adding a million values from Python, through a gateway, beside adding them from the SDK. It needs `python`, with NumPy
// and botocore, on the PATH.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { encodeNpy } from '@rdcds/client/arrays';
import { GatewayProcess } from '../../test/harness/gateway-process.js';
import { CHECKOUT, pythonEnvironment } from '../../test/python/parties.js';
import { withCluster } from '../cluster/subject.js';
import { printFigures, printHardware, printHeading } from '../measure/report.js';
import { alternate, secondsFor } from '../measure/samples.js';

const ROUNDS = 25;
const LENGTH = 1_000_000;
const FORMAT = { length: LENGTH, limit: 16, scale: 2 ** 16 };
const CASES = [
  { title: 'A million values, in 2⁶¹ − 1', options: {} },
  { title: 'The same in 2³¹ − 1', options: { maxContributions: 1000 } },
  { title: 'The same with a weight', options: { maxWeight: 1000 }, weight: 600 },
];

printHardware();
await withCluster([], async ({ cluster, store }) => {
  const values = Float64Array.from({ length: LENGTH }, () => 32 * Math.random() - 16);
  const file = join(cluster.root, 'values.npy');
  writeFileSync(file, encodeNpy(values));
  const gateway = await GatewayProcess.start(cluster);
  const python = spawn('python', [join(CHECKOUT, 'bench/python/adder.py'), file], {
    env: pythonEnvironment(join(CHECKOUT, 'python/src'), gateway),
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const answers = createInterface(python.stdout)[Symbol.asyncIterator]();
  try {
    for (const [index, { title, options, weight }] of CASES.entries()) {
      const key = `sums/${index}`;
      await store.createVector(key, { ...FORMAT, ...options });
      const { sdk, fromPython } = await alternate(ROUNDS, {
        sdk: async () => 1000 * (await secondsFor(() => store.add(key, values, { weight }))),
        async fromPython() {
          python.stdin.write(`${key} ${weight ?? ''}\n`);
          const { done, value } = await answers.next();
          if (done) throw new Error('Python has ended.');
          return 1000 * Number(value);
        },
      });
      const sum = await store.getVector(key);
      const times = 2 * (ROUNDS + 1) * (weight ?? 1);
      if (sum.values.some((value, at) => Math.abs(value / times - values[at]) > 1 / FORMAT.scale))
        throw new Error('The sum is wrong.');
      printHeading(title);
      printFigures({ 'SDK, ms': sdk, 'Python, ms': fromPython, ratio: fromPython.median / sdk.median });
      await store.delete(key);
    }
  } finally {
    python.stdin.end();
    await gateway.stop();
  }
});
