import { isDeepStrictEqual } from 'node:util';
import { LATEST_FORMAT, RdcdsError } from '@rdcds/protocol';
import type { Identity } from '../api/results.js';
import type { Cluster } from '../connecting/cluster.js';
import { tooFewNodes } from '../connecting/shortages.js';
import { askEveryNode } from './status.js';

/** Each node knows the credential by itself, so this needs no quorum. The commonest answer counts. */
export async function whoami(cluster: Cluster): Promise<Identity> {
  const { answers, faults } = await askEveryNode(cluster);
  const { nodes } = cluster.shape;
  if (faults.size === nodes) throw tooFewNodes({ needs: 'This needs a node', neededNodes: 1, nodes, faults });
  const callers = answers.flatMap((answer) => answer?.caller ?? []);
  const votesFor = (caller: Identity): number =>
    callers.filter((other) => isDeepStrictEqual(other, caller)).length;
  const [commonest] = callers.toSorted((a, b) => votesFor(b) - votesFor(a));
  if (commonest) return commonest;
  throw new RdcdsError(
    'FORBIDDEN',
    'The nodes run an older release, which does not say who is calling. Replace them first.',
    {
      details: { format: cluster.view.format, neededFormat: LATEST_FORMAT },
    },
  );
}
