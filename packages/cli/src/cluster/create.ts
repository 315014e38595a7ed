import { parseConfig } from '@rdcds/platform';
import {
  type ClientConfigInput,
  CONFIG_FORMAT,
  clientConfigSchema,
  credentialsAt,
  type NodeAddress,
  type NodeConfigInput,
  type OpenedList,
  type Permission,
  quote,
  RdcdsError,
} from '@rdcds/protocol';
import { createAllOrNothing } from '../files/writing.js';
import { loadCheaply } from '../loading.js';
import type { Certificates } from '../tls/pem.js';
import { urlOf } from './addresses.js';
import { type Blueprint, dataPath, type PlannedNode, parametersOf } from './blueprint.js';
import { credentialFor, newSecret } from './credentials.js';
import { AUTHORITY_FILE, type ClusterDirectory, configText, IDENTITY_FILE } from './directory.js';
import { SigningKey } from './signing.js';

const FIRST_CREDENTIAL: Permission = { name: 'admin', role: 'admin', prefix: '' };
const PUBLIC = 0o644;

interface Materials extends Blueprint {
  certificates: Certificates | undefined;
  clientSecret: string;
  peerSecret: string;
}

/** Writes a whole new cluster into `directory`, or nothing. */
export async function createCluster(
  directory: ClusterDirectory,
  blueprint: Blueprint,
  signal: AbortSignal,
): Promise<void> {
  if (await directory.holdsCluster()) {
    throw new RdcdsError(
      'CONFLICT',
      `${quote(directory.path)} already holds a cluster, and init never overwrites one. Choose another directory.`,
    );
  }
  const certificates = blueprint.tls
    ? await (await import('../tls/certificates.js')).obtainCertificates(blueprint)
    : undefined;
  const materials = { ...blueprint, certificates, clientSecret: newSecret(), peerSecret: newSecret() };
  const { cluster, clientSecret } = materials;
  const signingKey = SigningKey.generate();
  const list = signingKey.sign({
    cluster,
    nodes: blueprint.nodes.map(({ node }) => [credentialFor(node, cluster, clientSecret, FIRST_CREDENTIAL)]),
    before: undefined,
    configs: [parseConfig(clientConfig(materials), clientConfigSchema, 'The new config')],
    time: Date.now(),
  });

  await createAllOrNothing(async (create) => {
    for (const planned of blueprint.nodes) {
      const { node } = planned;
      const identity = certificates?.nodes[node - 1];
      await create.file(directory.nodeFile(node), configText(nodeConfig(materials, planned, list)));
      if (identity) await create.file(directory.nodeFile(node, IDENTITY_FILE), identity.pem);
      if (certificates?.ca)
        await create.file(directory.nodeFile(node, AUTHORITY_FILE), certificates.ca, PUBLIC);
      if (blueprint.flags.format !== false) {
        const { formatNode } = await loadCheaply(() => import('@rdcds/server'));
        await create.contents(dataPath(directory, planned), async () => {
          await formatNode(directory.nodeFile(node), { askPeers: false });
        });
      }
      signal.throwIfAborted();
    }
    if (certificates?.ca) await create.file(directory.authorityCertificate, certificates.ca, PUBLIC);
    if (certificates?.caKey) await create.file(directory.authorityKey, certificates.caKey);
    await create.file(directory.signingKey, signingKey.pem);
    // client.json is written last, so that a script can wait for it to know that the cluster is complete.
    await create.file(directory.clientConfig, configText(clientConfig(materials)));
  });
}

function nodeConfig(
  materials: Materials,
  { node, listen, dataDir, quotaBytes }: PlannedNode,
  list: OpenedList,
): NodeConfigInput {
  const { certificates, peerSecret } = materials;
  const ca = certificates?.ca ? AUTHORITY_FILE : undefined;
  return {
    ...commonFields(materials),
    node,
    listen,
    dataDir,
    quotaBytes,
    tls: certificates && { ca, cert: IDENTITY_FILE, key: IDENTITY_FILE },
    nodes: addresses(materials, 'peer'),
    peerSecret,
    credentials: credentialsAt(list, node - 1),
    credentialList: list.signed,
  };
}

function clientConfig(materials: Materials): ClientConfigInput {
  return {
    ...commonFields(materials),
    nodes: addresses(materials, 'client'),
    minSecrecy: materials.flags.minSecrecy ?? Math.min(1, materials.shape.slack),
    // Left out unless asked for, since older clients refuse a field that they do not know.
    compact: materials.flags.compact,
    verify: materials.flags.verify,
    secret: materials.clientSecret,
    ca: materials.certificates?.ca,
  };
}

function commonFields({
  cluster,
  shape,
  flags,
}: Blueprint): Pick<ClientConfigInput, 'format' | 'cluster' | 'shape' | 'trustedNetwork'> {
  return { format: CONFIG_FORMAT, cluster, shape: parametersOf(shape), trustedNetwork: flags.trustedNetwork };
}

function addresses({ nodes, tls, certificates }: Materials, audience: 'peer' | 'client'): NodeAddress[] {
  return nodes.map((node, index) => ({
    url: urlOf(node[audience], tls),
    serverName: certificates?.nodes[index]?.serverName,
  }));
}
