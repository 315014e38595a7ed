import { escapeControls, FIRST_FORMAT, LATEST_FORMAT, messageOf, RdcdsError } from '@rdcds/protocol';
import type { Catalog } from '../cluster/catalog.js';
import type { Cluster } from '../cluster/cluster.js';
import { type Fault, listFaults, NodeDown } from '../cluster/faults.js';
import type { UpgradeReport } from '../results.js';
import { askEveryNode, detailsOf } from '../status.js';

/** The node that takes the command asks its peers too. This asks first, to tell a dead node from an old one. */
export async function upgrade(cluster: Cluster, catalog: Catalog): Promise<UpgradeReport> {
  const { answers, faults } = await askEveryNode(cluster);
  const formats = answers.flatMap((answer) => (answer ? detailsOf(answer).format : []));
  const format = Math.max(FIRST_FORMAT, ...formats);
  if (format > LATEST_FORMAT) return { format, upgraded: false };
  // If any node has the format, every node once knew it, and at most the command is still to be repeated.
  const upgraded = format < LATEST_FORMAT;
  if (upgraded) {
    const unready = new Map<number, Fault>(faults);
    for (const [node, answer] of answers.entries()) {
      if (answer && (cluster.knownFormat(node) ?? FIRST_FORMAT) < LATEST_FORMAT)
        unready.set(node, new NodeDown(`it runs release ${detailsOf(answer).release}`));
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
