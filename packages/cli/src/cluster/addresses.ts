import { isIPv6 } from 'node:net';
import { type Endpoint, isEveryAddress, showEndpoint } from '@rdcds/platform';
import { isLoopback, quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

export const DEFAULT_BASE_PORT = 7101;

export interface AddressFlags {
  hosts?: string[];
  clientHosts?: string[];
  basePort?: number;
  port?: number;
  listen?: string;
}

/** Where one node is found by other nodes, where by clients, and what it binds. */
export interface Placement {
  peer: Endpoint;
  client: Endpoint;
  listen: Endpoint;
}

export function placeNodes(nodes: number, flags: AddressFlags): Placement[] {
  const { hosts = ['127.0.0.1'], basePort = DEFAULT_BASE_PORT } = flags;
  const ports = Array.from({ length: nodes }, (_, index) => flags.port ?? basePort + index);
  const peers = spreadOver('--hosts', hosts, ports);
  const peerPorts = peers.map(({ port }) => port);
  const clients = flags.clientHosts ? spreadOver('--client-hosts', flags.clientHosts, peerPorts) : peers;
  return peers.map((peer, index) => {
    const client = clients[index] ?? peer;
    const host = flags.listen === undefined ? listenHostFor(peer, client) : parseListen(flags.listen, index);
    return { peer, client, listen: { host, port: flags.port ?? peer.port } };
  });
}

/** Gives each node the next of `hosts`, round and round, and its entry of `ports` unless the host names one. */
export function spreadOver(flag: string, hosts: readonly string[], ports: readonly number[]): Endpoint[] {
  if (hosts.length > ports.length) {
    throw wrongCall(`${flag} lists ${hosts.length} hosts for ${ports.length} nodes.`);
  }
  const taken = new Map<string, number>();
  return ports.map((defaultPort, index) => {
    const node = index + 1;
    const { host, port = defaultPort } = parseHost(flag, forNode(hosts[index % hosts.length] ?? '', node));
    if (port < 1 || port > 65_535) {
      throw wrongCall(`Node ${node} would get port ${port}, but ports go from 1 to 65535.`);
    }
    if (isEveryAddress(host)) {
      throw wrongCall(`${flag} takes addresses to connect to, and ${host} is not one. See --listen.`);
    }
    const address = showEndpoint({ host, port });
    if (taken.has(address)) {
      throw wrongCall(
        `Nodes ${taken.get(address)} and ${node} would both be at ${address}. ` +
          `Give each its own host or port in ${flag}.`,
      );
    }
    taken.set(address, node);
    return { host, port };
  });
}

/** Puts a node's number, counted from 1, in place of `{n}`. */
export function forNode(pattern: string, node: number): string {
  return pattern.replaceAll('{n}', String(node));
}

export function urlOf(endpoint: Endpoint, tls: boolean): string {
  return `${tls ? 'https' : 'http'}://${showEndpoint(endpoint)}`;
}

export function endpointOf(url: string): Endpoint {
  const { hostname, port, protocol } = new URL(url);
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

/** Off loopback a node binds every address, since the one that others use is often not the machine's own. */
function listenHostFor(peer: Endpoint, client: Endpoint): string {
  if (isLoopback(peer.host) && isLoopback(client.host)) return peer.host;
  // Both bind IPv4 and IPv6. Only a node of release 0.2.0 tells them apart.
  return isIPv6(peer.host) || isIPv6(client.host) ? '::' : '0.0.0.0';
}

function parseListen(pattern: string, index: number): string {
  const { host, port } = parseHost('--listen', forNode(pattern, index + 1));
  if (port !== undefined) throw wrongCall('--listen takes a host alone. Give the port with --port.');
  return host;
}

function parseHost(flag: string, text: string): { host: string; port: number | undefined } {
  const [, host, port] =
    /^([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(isIPv6(text) ? `[${text}]` : text) ?? [];
  if (!host || !URL.canParse(`http://${host}`)) {
    throw wrongCall(`${flag} has ${quote(text)}, which is not a host name or address with an optional port.`);
  }
  return { host: endpointOf(`http://${host}`).host, port: port === undefined ? undefined : Number(port) };
}
