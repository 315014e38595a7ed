// Starts the slowest test files first, since one that starts last leaves the other worker idle. Vitest's own order
// goes by file size, or by timings that a fresh checkout lacks.
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const LONG_FILES = [
  // `pauses` has short timeouts, so it runs beside the simulator, which takes only one core.
  'operations/pauses',
  'simulation/planted-bugs',
  // The first mostly waits, and the second fills both cores.
  'operations/sick-nodes',
  'cli/descriptors-cluster',
  'package/install',
  'cli/cluster',
  'cli/folders-cluster',
  'groups/growth',
  's3/clients/round-trips',
  'console/browser',
  'cli/safety-cluster',
  'examples/released-docs',
  'console/mishaps',
  'vector-streams',
  'cluster/default-checks',
  'cluster/returning-nodes',
  'cluster/space',
  'valid-calls/valid-calls',
];

function rankOf({ moduleId }: TestSpecification): number {
  const index = LONG_FILES.findIndex((name) => moduleId.endsWith(`/test/${name}.test.ts`));
  if (index >= 0) return index;
  // The unit tests are the shortest, and fill the last gaps.
  return LONG_FILES.length + (/\/packages\/[^/]+\/test\//.test(moduleId) ? 1 : 0);
}

export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    return (await super.sort(files)).sort((a, b) => rankOf(a) - rankOf(b));
  }
}
