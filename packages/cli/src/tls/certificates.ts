import type { Blueprint } from '../cluster/blueprint.js';
import { Authority, nameOfNode } from './authority.js';
import { readOperatorCertificates } from './operator.js';

export interface NodeIdentity {
  /** The certificate, any intermediates, and the key. */
  pem: string;
  /** A name in this node's certificate and in no other's. Undefined if its IP address is that name. */
  serverName: string | undefined;
}

export interface Certificates {
  /** Undefined if Node's own list of authorities vouches for the nodes. */
  ca: string | undefined;
  /** Only of an authority that we made. */
  caKey?: string;
  nodes: NodeIdentity[];
}

export async function obtainCertificates({ cluster, nodes, flags }: Blueprint): Promise<Certificates> {
  if (flags.tlsCert || flags.tlsKey || flags.tlsCa) return readOperatorCertificates(nodes, flags);
  const authority = await Authority.create(cluster);
  const identities = nodes.map(async ({ node, peer, client }) => {
    const serverName = nameOfNode(cluster, node);
    const { pem } = await authority.issue([serverName, peer.host, client.host], flags.certDays);
    return { pem, serverName };
  });
  return { ca: authority.certificatePem, caKey: authority.keyPem, nodes: await Promise.all(identities) };
}
