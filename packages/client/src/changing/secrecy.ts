import type { NodeSet, Shape } from '@rdcds/coding';
import { quorumOf, RdcdsError } from '@rdcds/protocol';
import type { Cluster } from '../connecting/cluster.js';
import type { Requirement } from '../connecting/dropout-tracker.js';
import { countFaults, type Faults } from '../connecting/faults.js';
import { tooFewNodes } from '../connecting/shortages.js';

/**
 * Chooses the secrecy of each segment of a change. If the caller has named one, it is met exactly. Otherwise it is the
 * highest that the live nodes allow, but at least the config's minimum.
 */
export class SecrecyPolicy {
  readonly requirement: Requirement;
  private readonly shape: Shape;
  readonly least: number;

  constructor(
    { shape, recentRefusals }: Cluster,
    minSecrecy: number,
    private readonly named: number | undefined,
  ) {
    if (named !== undefined && named > shape.slack) {
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        `Secrecy ${named} is more than this shape allows, which is ${shape.slack}.`,
        { details: { argument: 'options.secrecy', limit: shape.slack } },
      );
    }
    this.shape = shape;
    this.least = named ?? minSecrecy;
    this.requirement = {
      maxDropouts: shape.slack - this.least,
      recentRefusals: recentRefusals.changes,
      explain: (faults) => this.explain(faults),
    };
  }

  secrecyWith(dropouts: NodeSet): number {
    return this.named ?? this.shape.slack - dropouts.size;
  }

  private explain(faults: Faults): RdcdsError {
    const { nodes, slack } = this.shape;
    const full = countFaults(faults, 'FULL', 'RECLAIMING');
    const neededNodes = nodes - this.requirement.maxDropouts;
    const possibleSecrecy = slack - faults.size;
    const isPossible = possibleSecrecy >= 0 && nodes - (faults.size - full) >= quorumOf(this.shape);
    return tooFewNodes({
      needs: `Secrecy ${this.least} needs ${neededNodes} of ${nodes} nodes`,
      neededNodes,
      nodes,
      faults,
      ...(isPossible && { advice: 'lowerSecrecy', details: { possibleSecrecy } }),
    });
  }
}
