import { expect, test } from 'vitest';
import { Simulation } from './simulation.js';

// RAFT_SEEDS=1000-50000 runs more seeds, and RAFT_SEEDS=1234 repeats one.
const [first, last = first] = (process.env.RAFT_SEEDS ?? '0-219').split('-').map(Number);

test('under random faults the log stays safe and reads linearizable, and progress resumes', {
  timeout: 0,
}, () => {
  const totals = {};
  for (let seed = first; seed <= last; seed++) {
    const simulation = new Simulation(seed);
    try {
      simulation.storm(600);
      simulation.calm(200);
    } catch (cause) {
      throw new Error(`seed ${seed}: ${cause}`, { cause });
    }
    const { counts, referee } = simulation;
    const events = { ...counts, elections: referee.elections, commits: referee.committed.length };
    for (const [name, count] of Object.entries(events)) totals[name] = (totals[name] ?? 0) + count;
  }
  // A run in which nothing happens would pass every check.
  if (last - first < 50) return;
  for (const [name, count] of Object.entries(totals)) expect(count, name).toBeGreaterThan(last - first);
});
