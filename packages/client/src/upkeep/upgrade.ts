import { escapeControls, FIRST_FORMAT, LATEST_FORMAT, messageOf, RdcdsError } from '@rdcds/protocol';
import type { UpgradeReport } from '../api/results.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Cluster } from '../connecting/cluster.js';
import { type Fault, NodeDown } from '../connecting/faults.js';
import { listFaults } from '../connecting/shortages.js';
import { askEveryNode } from './status.js';

/** The node that takes the command checks that all its peers know the format. This checks first, to name those that do not. */
export async function upgrade(cluster: Cluster, catalog: Catalog): Promise<UpgradeReport> {
  const { answers, faults } = await askEveryNode(cluster);
  const formats = answers.flatMap((answer) => (answer ? answer.details.format : []));
  if (cluster.view.format > LATEST_FORMAT) return { format: cluster.view.format, upgraded: false };
  // If any node has the format already, an earlier upgrade has passed this check. Repeating the command finishes it.
  const upgraded = !formats.includes(LATEST_FORMAT);
  if (upgraded) {
    const unready = new Map<number, Fault>(faults);
    for (const [node, answer] of answers.entries()) {
      if (answer && (cluster.knownFormat(node) ?? FIRST_FORMAT) < LATEST_FORMAT)
        unready.set(node, new NodeDown(`it runs release ${answer.details.release}`));
    }
    if (unready.size > 0) {
      throw new RdcdsError(
        'UNAVAILABLE',
        `Format ${LATEST_FORMAT} needs every node up on a release that knows it. Not ready: ${listFaults(unready)}. Nothing changed.`,
      );
    }
  }
  let inDoubt = false;
  const onDoubt = (): void => {
    inDoubt = true;
  };
  const { rejection } = await catalog
    .submit({ type: 'upgrade', format: LATEST_FORMAT }, { onDoubt })
    .catch((cause: unknown) => {
      throw inDoubt && upgraded ? upgradeInDoubt(messageOf(cause)) : cause;
    });
  if (!rejection) return { format: LATEST_FORMAT, upgraded };
  const message = escapeControls(rejection.message);
  throw inDoubt ? upgradeInDoubt(message) : new RdcdsError('UNAVAILABLE', `${message} Nothing changed.`);
}

function upgradeInDoubt(cause: string): RdcdsError {
  return new RdcdsError(
    'OUTCOME_UNKNOWN',
    `The upgrade was sent, and may take effect, so take no node back to an older release. ${cause} Then run it again.`,
  );
}
