import type { NodeSet, Shape } from '@rdcds/coding';
import { quorumOf, RdcdsError } from '@rdcds/protocol';
import type { Cluster } from '../cluster/cluster.js';
import { areOut, countFaults, type Faults, remedyFor } from '../cluster/faults.js';
import type { Need } from '../cluster/roster.js';

/**
 * A named secrecy is met exactly. Otherwise it is the highest possible, but at least the config's minimum.
 */
export class SecrecyPolicy {
  readonly need: Need;
  /** The lowest that has left this client, abandoned codings included. */
  lowestSent = Number.POSITIVE_INFINITY;
  private readonly shape: Shape;
  readonly least: number;

  constructor(
    { shape, refusers }: Cluster,
    minSecrecy: number,
    private readonly named: number | undefined,
  ) {
    if (named !== undefined && named > shape.slack) {
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        `Secrecy ${named} is more than this shape allows, which is ${shape.slack}.`,
      );
    }
    this.shape = shape;
    this.least = named ?? minSecrecy;
    this.need = {
      maxDropouts: shape.slack - this.least,
      refusers: refusers.changes,
      explain: (faults) => this.explain(faults),
    };
  }

  secrecyWith(dropouts: NodeSet): number {
    return this.named ?? this.shape.slack - dropouts.size;
  }

  private explain(faults: Faults): RdcdsError {
    const { nodes, slack } = this.shape;
    const full = countFaults(faults, 'FULL', 'RECLAIMING');
    const isForSpace = faults.size - full <= this.need.maxDropouts;
    const missing = faults.size - this.need.maxDropouts;
    const remedy = isForSpace ? 'Free some space' : remedyFor(faults, missing, nodes);
    const possible = slack - faults.size;
    const hasQuorum = nodes - (faults.size - full) >= quorumOf(this.shape);
    const alternative = possible >= 0 && hasQuorum ? `, or pass secrecy ${possible}` : '';
    return new RdcdsError(
      isForSpace ? 'QUOTA_EXCEEDED' : 'UNAVAILABLE',
      `Secrecy ${this.least} needs ${nodes - this.need.maxDropouts} of ${nodes} nodes, ` +
        `but ${areOut(faults)}. ${remedy}${alternative}.`,
    );
  }
}
