import type { Blueprint } from '../cluster/blueprint.js';
import { Authority, nameOfNode } from './authority.js';
import { readOperatorCertificates } from './operator.js';
import type { Certificates } from './pem.js';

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
