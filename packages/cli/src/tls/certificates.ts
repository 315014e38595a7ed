// The certificates of a new cluster: the operator's own, checked before use, or else those of a new
// authority.

import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { rootCertificates } from 'node:tls';
import { quote } from '@rdcds/protocol';
import { forNode } from '../cluster/addresses.js';
import type { Blueprint, ClusterFlags, PlannedNode } from '../cluster/blueprint.js';
import { wrongCall } from '../terminal/failure.js';
import { Authority, nameOfNode } from './authority.js';
import { type Certificates, type Chain, namesIn, readCertificates, readKeyOf } from './pem.js';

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

/** Takes certificates from the operator's own authority, if they work and tell the nodes apart. */
async function readOperatorCertificates(
  nodes: readonly PlannedNode[],
  { tlsCa, tlsCert, tlsKey }: ClusterFlags,
): Promise<Certificates> {
  if (!tlsCert || !tlsKey) throw wrongCall('Your own certificates need both --tls-cert and --tls-key.');
  const authorities = tlsCa ? await readCertificates(tlsCa) : undefined;
  const given = [];
  for (const planned of nodes) {
    const path = forNode(tlsCert, planned.node);
    const source = `Certificate ${quote(path)}`;
    const chain = await readCertificates(path);
    const key = await readKeyOf(chain[0], forNode(tlsKey, planned.node));
    requireTrusted(source, chain, authorities);
    given.push({ planned, source, chain, key });
  }
  const leaves = given.map(({ chain }) => chain[0]);
  return {
    ca: authorities?.join(''),
    nodes: given.map(({ planned, source, chain, key }) => ({
      pem: `${chain.join('')}${key.export({ type: 'pkcs8', format: 'pem' })}`,
      serverName: nameOfItsOwn(source, planned, chain[0], leaves.toSpliced(planned.node - 1, 1)),
    })),
  };
}

function requireTrusted(source: string, chain: Chain, authorities: Chain | undefined): void {
  const [leaf] = chain;
  if (new Date(leaf.validTo).getTime() < Date.now()) throw wrongCall(`${source} expired on ${leaf.validTo}.`);
  const trusted = authorities ?? rootCertificates.map((pem) => new X509Certificate(pem));
  const isVouchedFor = (certificate: X509Certificate): boolean =>
    trusted.some((authority) => certificate.verify(authority.publicKey));
  if (chain.some(isVouchedFor)) return;
  throw wrongCall(
    authorities
      ? `${source} is not signed by the authority in --tls-ca. Append any intermediate certificates to it.`
      : `${source} is not signed by a public authority. Name its authority with --tls-ca.`,
  );
}

/** A DNS name that only this node's certificate covers, or undefined if its IP addresses already set it apart. */
function nameOfItsOwn(
  source: string,
  { node, peer, client }: PlannedNode,
  own: X509Certificate,
  others: readonly X509Certificate[],
): string | undefined {
  const twin = others.some((other) => other.publicKey.equals(own.publicKey));
  if (twin)
    throw wrongCall(`${source} has the key of another node. Each needs its own: put {n} in the paths.`);
  const isOwn = (name: string): boolean => covers(own, name) && !others.some((other) => covers(other, name));
  const names = [peer.host, client.host, ...namesIn(own, 'DNS')];
  const name = names.find((name) => !isIP(name) && !name.includes('*') && isOwn(name));
  if (name || (isOwn(peer.host) && isOwn(client.host))) return name;
  throw wrongCall(
    `${source} has no name that is node ${node}'s alone, so another node could pose as it and collect ` +
      'its shares. Give each certificate a DNS name that no other covers.',
  );
}

function covers(certificate: X509Certificate, name: string): boolean {
  return (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name)) !== undefined;
}
