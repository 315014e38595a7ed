// The key that signs a cluster's credentials, and the lists that it makes of what the nodes' configs hold.
import { createHmac, createPrivateKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import { existsSync } from 'node:fs';
import { decodeText, readSmallFile } from '@rdcds/platform';
import {
  type ClientConfig,
  type Credential,
  type CredentialList,
  deriveKeyPair,
  deriveToken,
  groupsOf,
  hashToken,
  isFullAdmin,
  MAX_ANCESTORS,
  MAX_LIST_CHARACTERS,
  type OpenedList,
  openAsDirectory,
  openList,
  pack,
  quote,
  RdcdsError,
  readerKeyOf,
  type S3Keys,
  sealS3Keys,
  withoutUndefined,
} from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

export interface Revision {
  cluster: string;
  /** The credentials of each node, in order. */
  nodes: readonly (readonly Credential[])[];
  before: OpenedList | undefined;
  /** The client configs that are at hand. The S3 keys of the others are carried over from the list before. */
  configs: readonly ClientConfig[];
  /** The S3 keys of a list before that another key has signed. */
  inherited?: readonly S3Keys[];
  time: number;
  keepTrailMs?: number | undefined;
}

export class SigningKey {
  static generate(): SigningKey {
    return new SigningKey(generateKeyPairSync('ed25519').privateKey);
  }

  static async read(path: string): Promise<SigningKey | undefined> {
    if (!existsSync(path)) return undefined;
    const text = decodeText(await readSmallFile(path, quote(path)), quote(path));
    try {
      const key = createPrivateKey(text);
      if (key.asymmetricKeyType === 'ed25519') return new SigningKey(key);
    } catch {
      // OpenSSL's own message would not help.
    }
    throw wrongCall(`${quote(path)} is not the key that init wrote. Restore it from a backup.`);
  }

  private constructor(private readonly key: KeyObject) {}

  get pem(): string {
    return this.key.export({ type: 'pkcs8', format: 'pem' }).toString();
  }

  get publicKey(): string {
    return this.key.export({ format: 'jwk' }).x as string;
  }

  /** The secret with which the directory calls the nodes. It works even when every admin has been revoked. */
  get secret(): string {
    return this.derive('secret').toString('base64url');
  }

  sign({
    cluster,
    nodes,
    before,
    configs,
    inherited = [],
    time,
    keepTrailMs = before?.keepTrailMs,
  }: Revision): OpenedList {
    const earlierKeys = before ? openAsDirectory(before, this.derive('s3 keys')) : [];
    const byId = new Map([...inherited, ...earlierKeys].map((keys) => [keys.accessKeyId, keys]));
    const byToken = configsByToken(cluster, nodes.length, configs);
    const s3Keys: S3Keys[] = [];
    const credentials = mergeNodes(nodes).map(({ accessKeyId = '', tokenHashes, ...permission }) => {
      const config = tokenHashes.map((hash) => byToken.get(hash ?? '')).find(Boolean);
      const keys = config
        ? { ...deriveKeyPair(config), ...(isFullAdmin(permission) && { readerKey: readerKeyOf(config) }) }
        : byId.get(accessKeyId);
      if (keys) s3Keys.push(keys);
      const hashes = tokenHashes.map((hash) => (hash ? Buffer.from(hash, 'hex') : null));
      return withoutUndefined({ ...permission, accessKeyId: keys?.accessKeyId, hashes });
    });
    return this.seal(
      withoutUndefined({
        cluster,
        number: (before?.number ?? 0) + 1,
        ancestors: before ? [before.hash, ...before.ancestors].slice(0, MAX_ANCESTORS) : [],
        time,
        keepTrailMs,
        credentials,
        directoryHashes: nodes.map((_, node) =>
          Buffer.from(hashToken(deriveToken(this.secret, cluster, node)), 'hex'),
        ),
        s3: sealS3Keys(s3Keys, this.derive('s3 keys')),
      }),
    );
  }

  private seal(list: CredentialList): OpenedList {
    const bytes = pack(list);
    const [body, signature] = [
      bytes.toString('base64url'),
      sign(null, bytes, this.key).toString('base64url'),
    ];
    const opened = body.length <= MAX_LIST_CHARACTERS && openList({ key: this.publicKey, body, signature });
    if (opened) return opened;
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${list.credentials.length} credentials would pass the limit of 1 MB for their list. Revoke some that are not used.`,
    );
  }

  private derive(purpose: string): Buffer {
    const seed = this.key.export({ format: 'jwk' }).d as string;
    return createHmac('sha256', seed).update(`rdcds directory 1 ${purpose}`).digest();
  }
}

type Merged = Omit<Credential, 'tokenHash'> & { tokenHashes: (string | undefined)[] };

/** Each credential once, with its hash at each node whose config has it. */
export function mergeNodes(nodes: Revision['nodes']): Merged[] {
  const merged = new Map<string, Merged>();
  for (const [node, credentials] of nodes.entries()) {
    for (const { tokenHash, ...permission } of credentials) {
      // A config that was edited by hand may have one name twice, with two tokens.
      let id = JSON.stringify(permission);
      while (merged.get(id)?.tokenHashes[node]) id += ' ';
      const entry = merged.get(id) ?? { ...permission, tokenHashes: nodes.map(() => undefined) };
      entry.tokenHashes[node] = tokenHash;
      merged.set(id, entry);
    }
  }
  return [...merged.values()];
}

function configsByToken(
  cluster: string,
  nodes: number,
  configs: Revision['configs'],
): Map<string, ClientConfig> {
  const byToken = new Map<string, ClientConfig>();
  for (const config of configs) {
    const { secret } = groupsOf(config).find((group) => group.cluster === cluster) ?? {};
    for (let node = 0; secret && node < nodes; node++)
      byToken.set(hashToken(deriveToken(secret, cluster, node)), config);
  }
  return byToken;
}
