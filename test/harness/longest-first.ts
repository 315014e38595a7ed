// A long file that starts last leaves the other worker idle. Vitest goes by the size of a file, or by timings
// that a fresh checkout lacks.
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const LONG_FILES = [
  'upgrade/stray-node',
  'upgrade/wrecked-cluster',
  // Its short epochs suffer beside a crowd of commands, and the simulator takes only one core.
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
