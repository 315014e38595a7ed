// Finds out, for a node that is not running, whether the rest of its cluster is.
import { once } from 'node:events';
import { type IncomingMessage, get as plainGet } from 'node:http';
import { get as secureGet } from 'node:https';
import type { Settings } from '../settings.js';
import { dialPeer, peerOptionsFor } from './peer-dial.js';

const PATIENCE_MS = 3000;

/** Whether some peer reports that it is ready. It is false too if no peer answers in time. */
export async function isClusterRunning(settings: Settings): Promise<boolean> {
  const { nodes, node } = settings.config;
  const answers = nodes.map(
    ({ url }, peer) => peer !== node - 1 && isInQuorum(settings, peer, url).catch(() => false),
  );
  return (await Promise.all(answers)).includes(true);
}

async function isInQuorum(settings: Settings, peer: number, url: string): Promise<boolean> {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const { headers, ...options } = { signal, ...peerOptionsFor(settings, peer) };
  const get = settings.tls ? secureGet : plainGet;
  const request = get(new URL('/ready', url), { agent: false, ...options });
  const [response] = (await once(
    request.on('error', () => {}),
    'response',
  )) as [IncomingMessage];
  request.destroy();
  if (response.statusCode !== 200) return false;
  // The node at that address may be of another cluster. Only one of ours accepts this node's peer secret.
  const { socket } = await dialPeer(url, { headers, ...options }).answer;
  socket.destroy();
  return true;
}
