import type { NodeAddress } from './config.js';

/** How to verify the node at `address`, as undici's `connect` option takes it. */
export function tlsOptionsFor(
  address: NodeAddress,
  ca: string | undefined,
): { ca?: string; servername?: string } {
  return { ...(ca && { ca }), ...(address.serverName && { servername: address.serverName }) };
}
