import type { LookupFunction } from 'node:net';
import type { NodeAddress } from './config.js';
import { lookUpHost } from './host-lookup.js';

/** How to find and verify the node at `address`, as undici's `connect` option takes it. */
export function dialOptionsFor(
  address: NodeAddress,
  ca: string | undefined,
): { lookup: LookupFunction; ca?: string; servername?: string } {
  return {
    lookup: lookUpHost,
    ...(ca && { ca }),
    ...(address.serverName && { servername: address.serverName }),
  };
}
