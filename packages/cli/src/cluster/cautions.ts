import type { Shape } from '@rdcds/coding/shares';
import { isBoundByMajority, isLoopback, KIB, quorumOf } from '@rdcds/protocol';
import { showBytes } from '../terminal/output.js';
import type { Placement } from './addresses.js';

const LONG_STRIPE_BYTES = 256 * KIB;

/** Why a valid shape may still be a poor choice. */
export function shapeCautions(shape: Shape): string[] {
  const cautions: string[] = [];
  if (shape.stripeBytes > LONG_STRIPE_BYTES) {
    cautions.push(
      `Every object and every change is rounded up to a stripe of ${showBytes(shape.stripeBytes)}. ` +
        'Stripes are shortest where --nodes, --read-threshold and --storage-factor are close together.',
    );
  }
  if (shape.slack === 0) {
    const lever = shape.constrained < shape.storageFactor ? '--constrained' : '--storage-factor';
    cautions.push(
      `Updates need every node and have no secrecy. Raise --read-threshold or lower ${lever} to gain slack.`,
    );
  }
  if (shape.readThreshold === shape.nodes) {
    cautions.push('Reads need every node, so one lost disk loses the data. Lower --read-threshold.');
  }
  if (isBoundByMajority(shape)) {
    cautions.push(
      `The coding could do with fewer nodes, but every operation also needs a majority of ${quorumOf(shape)}.`,
    );
  }
  return cautions;
}

/** Warns of a host with too many nodes: they fail together, and one intruder can read all their shares. */
export function placementCautions(shape: Shape, nodes: readonly Placement[]): string[] {
  const hosts = nodes.map(({ peer }) => peer.host).filter((host) => !isLoopback(host));
  return [...new Set(hosts)].flatMap((host) => {
    const held = hosts.filter((other) => other === host).length;
    const risks = [
      ...(held > shape.nodes - shape.readThreshold ? ['reads stop without it'] : []),
      ...(held > shape.slack ? [`secrecy covers at most ${shape.slack}`] : []),
    ];
    return held > 1 && risks.length > 0 ? [`${host} holds ${held} nodes: ${risks.join(', and ')}.`] : [];
  });
}
