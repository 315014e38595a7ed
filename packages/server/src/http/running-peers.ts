// Finds out, for a node that is not running, whether its cluster has run before.
import type { Settings } from '../settings.js';
import { dialPeer, peerOptionsFor } from './peer-dial.js';

const PATIENCE_MS = 3000;

/** The peers, numbered from 1, that answer and have a log. Only a node of this cluster accepts its peer secret. */
export async function peersInUse(settings: Settings): Promise<number[]> {
  const { nodes, node } = settings.config;
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const answers = nodes.map(async ({ url }, peer) => {
    if (peer === node - 1) return [];
    const stream = await dialPeer(url, { signal, ...peerOptionsFor(settings, peer) }).answer.catch(
      () => undefined,
    );
    stream?.socket.destroy();
    return stream && !stream.isUnused ? [peer + 1] : [];
  });
  return (await Promise.all(answers)).flat();
}
