import type { ShareContext } from '../shares/context.js';
import { askEveryNode } from './status.js';

/** The command names no time. The cluster takes what its nodes' clocks last agreed on, so an admin cannot end a lock early. */
export async function acceptTime({ cluster, catalog }: ShareContext): Promise<{ accepted: boolean }> {
  await catalog.checkQuorum();
  const { answers } = await askEveryNode(cluster);
  const accepted = answers.some((answer) => answer?.jumpedTo !== undefined);
  if (accepted) await catalog.submit({ type: 'acceptTime' });
  return { accepted };
}
