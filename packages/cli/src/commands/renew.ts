import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { quote } from '@rdcds/protocol';
import type { Command } from 'commander';
import { endpointOf } from '../cluster/addresses.js';
import { ClusterDirectory, type NodeFile } from '../cluster/directory.js';
import { copiesNeeded, describeCopies } from '../cluster/distribution.js';
import { editNodes } from '../cluster/edit-lock.js';
import { replaceSecretFiles } from '../files/writing.js';
import { integerFrom } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { note, printJson, showNodes } from '../terminal/output.js';
import type { Authority } from '../tls/authority.js';
import { namesIn, readCertificates, readKeyOf } from '../tls/pem.js';
import { certificateDaysOption } from './cluster-options.js';
import { type DirectoryFlags, define, directoryOption } from './definition.js';

interface RenewFlags extends DirectoryFlags {
  node?: number;
  certDays?: number;
}

export function addRenewCommand(program: Command): void {
  define(program, 'renew', 'give the nodes new keys and certificates', ['rdcds renew --dir cluster'])
    .option('--node <n>', 'only this node', integerFrom(1))
    .addOption(certificateDaysOption())
    .addOption(directoryOption())
    .action(renew);
}

async function renew(flags: RenewFlags): Promise<void> {
  const directory = new ClusterDirectory(flags.dir);
  await editNodes(directory, async (all) => {
    const nodes = all.filter(({ config }) => config.node === (flags.node ?? config.node));
    if (nodes.length === 0) throw wrongCall(`--node is ${flags.node}, but there are ${all.length} nodes.`);
    if (!all[0].config.tls) throw wrongCall('This cluster does not use TLS.');
    const authority = await loadAuthority(directory);
    const texts = new Map<string, string>();
    let expires = '';
    for (const node of nodes) {
      const issued = await authority.issue(await namesOf(node), flags.certDays);
      texts.set(identityFileOf(node), issued.pem);
      expires = issued.expires.toISOString();
    }
    await replaceSecretFiles(texts);

    const renewed = nodes.map(({ config }) => config.node);
    const copies = copiesNeeded(nodes, identityFileOf);
    if (flags.json) printJson({ renewed, expires, copies });
    else note(`Renewed ${showNodes(renewed)} until ${expires.slice(0, 10)}.`, ...describeCopies(copies));
  });
}

async function loadAuthority({ authorityCertificate, authorityKey }: ClusterDirectory): Promise<Authority> {
  if (!existsSync(authorityKey)) {
    throw wrongCall(
      `${quote(authorityKey)} does not exist. Put it back or, if the certificates come from your own ` +
        "authority, replace each node's node.pem with its new certificate and key.",
    );
  }
  const [certificate] = await readCertificates(authorityCertificate);
  const key = await readKeyOf(certificate, authorityKey);
  return (await import('../tls/authority.js')).Authority.load(certificate, key);
}

/** The node's own name, its host, and whatever else its last certificate covered. */
async function namesOf(node: NodeFile): Promise<string[]> {
  const { url = '', serverName } = node.config.nodes[node.config.node - 1] ?? {};
  const { host } = endpointOf(url);
  // Renewing must work even if the old certificate is lost or damaged.
  const [old] = await readCertificates(identityFileOf(node)).catch(() => []);
  return [serverName ?? host, host, ...(old ? [...namesIn(old, 'DNS'), ...namesIn(old, 'IP Address')] : [])];
}

function identityFileOf({ path, config: { tls } }: NodeFile): string {
  if (!tls || tls.cert !== tls.key) {
    throw wrongCall(`${quote(path)} must name one file as both tls.cert and tls.key, as init writes it.`);
  }
  return isAbsolute(tls.cert) ? tls.cert : join(dirname(path), tls.cert);
}
