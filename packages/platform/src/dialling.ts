// How a client or a peer finds a node's address, and which certificate it expects there.
import type { LookupAddress } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { isIP, type LookupFunction } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { NodeAddress } from '@rdcds/protocol';

const SYSTEM_HEAD_START_MS = 200;
const DIRECT_TIMEOUT_MS = 1000;

export interface NameSources {
  /** The system's resolver. It knows the hosts file and the search domains, but blocks a thread for each query. */
  system(host: string): Promise<LookupAddress[]>;
  direct(host: string): Promise<LookupAddress[]>;
}

/**
 * Makes a host lookup that dead nodes cannot block. The name of a stopped container can take many seconds to fail,
 * and Node runs only two system lookups at a time, so two dead nodes would hide all the live ones. This lookup
 * never has two system queries for one name, and asks the name servers directly when the system is slow.
 */
export function createHostLookup(sources: NameSources): LookupFunction {
  const pending = new Map<string, Promise<LookupAddress[]>>();

  async function resolve(host: string): Promise<LookupAddress[]> {
    const system = pending.get(host) ?? sources.system(host).finally(() => pending.delete(host));
    pending.set(host, system);
    const early = await Promise.race([system, sleep(SYSTEM_HEAD_START_MS, undefined, { ref: false })]);
    return early ?? Promise.race([system, sources.direct(host).catch(() => system)]);
  }

  return (host, { all }, callback) => {
    resolve(host).then(
      (found) => (all ? callback(null, found) : callback(null, found[0]?.address ?? '', found[0]?.family)),
      (error: NodeJS.ErrnoException) => callback(error, ''),
    );
  };
}

const lookUpHost: LookupFunction = createHostLookup({
  system: (host) => lookup(host, { all: true }),
  async direct(host) {
    const resolver = new Resolver({ timeout: DIRECT_TIMEOUT_MS, tries: 1 });
    const addresses = await resolver.resolve4(host).catch(() => resolver.resolve6(host));
    return addresses.map((address) => ({ address, family: isIP(address) }));
  },
});

/** The options with which a request of Node or undici finds the node at `address` and verifies its certificate. */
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
