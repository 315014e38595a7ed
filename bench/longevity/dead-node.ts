// A busy client beside a dead node, which it dials again and again. It shows whether the client's memory stays level.
import { randomBytes } from 'node:crypto';
import { withCluster } from '../cluster/subject.js';
import { liveMemory } from '../measure/live-memory.js';
import { runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { amountArgument, growthOf, QUARTERS, quartersOf } from './trend.js';

const MINUTES = amountArgument('minutes', 20);
const DEAD_NODE = 3;
const IN_FLIGHT = 4;
const KEYS = 64;
const SAMPLES = 5 * QUARTERS;

await withCluster([], async ({ cluster, store }) => {
  await cluster.kill(DEAD_NODE);
  const data = randomBytes(4096);
  const putAndGet = async (index: number): Promise<void> => {
    const key = String(index % KEYS);
    const { cost } = await store.put(key, data);
    if (!cost.dropouts.includes(DEAD_NODE)) throw new Error(`node ${DEAD_NODE} is not dead`);
    if (!data.equals((await store.get(key)).data)) throw new Error(`${key} reads back wrong`);
  };

  const liveMb: number[] = [];
  let rounds = 0;
  while (liveMb.length < SAMPLES) {
    rounds += (await runLoad(IN_FLIGHT, (60 * MINUTES) / SAMPLES, putAndGet)).operations;
    const { heapMb, externalMb } = await liveMemory();
    liveMb.push(heapMb + externalMb);
    console.error(`${liveMb.length} of ${SAMPLES}: ${(heapMb + externalMb).toFixed(2)} MB`);
  }

  printHeading(`The client's live memory over ${rounds} puts and as many gets, MB`);
  for (const [index, value] of quartersOf(liveMb).entries()) printFigure(`quarter ${index + 1}`, value);
  printFigure('growth after the second quarter', growthOf(liveMb));
});
