import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { decodeText, readSmallFile } from '@rdcds/platform';
import { quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

export const DEFAULT_CERTIFICATE_DAYS = 3 * 365;
/** The life of an authority that we make. */
export const MAX_CERTIFICATE_DAYS = 30 * 365;

export type Chain = [X509Certificate, ...X509Certificate[]];

export interface NodeIdentity {
  /** The certificate, any intermediates, and the key. */
  pem: string;
  /** A name in this node's certificate and in no other's. Undefined if its IP address is that name. */
  serverName: string | undefined;
}

export interface Certificates {
  /** Undefined if Node's own list of authorities vouches for the nodes. */
  ca: string | undefined;
  /** The authority's private key, if `init` made the authority. */
  caKey?: string;
  nodes: NodeIdentity[];
}

/** The certificates in a PEM file, and nothing else of it: it may hold a key too. */
export async function readCertificates(path: string): Promise<Chain> {
  const source = `Certificate ${quote(path)}`;
  const text = decodeText(await readSmallFile(path, source), source);
  const [first, ...rest] = text.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  try {
    return [new X509Certificate(first ?? ''), ...rest.map((block) => new X509Certificate(block))];
  } catch {
    throw wrongCall(`${source} is not a certificate in PEM form.`);
  }
}

export async function readKeyOf(certificate: X509Certificate, path: string): Promise<KeyObject> {
  const source = `Key ${quote(path)}`;
  const text = decodeText(await readSmallFile(path, source), source);
  let key: KeyObject;
  try {
    // Without a passphrase to try, OpenSSL would prompt for one.
    key = createPrivateKey({ key: text, passphrase: '' });
  } catch {
    throw wrongCall(`${source} is not an unencrypted private key in PEM form.`);
  }
  if (!certificate.checkPrivateKey(key)) throw wrongCall(`${source} does not belong to its certificate.`);
  return key;
}

export function namesIn(certificate: X509Certificate, kind: 'DNS' | 'IP Address'): string[] {
  const entries = certificate.subjectAltName?.split(', ') ?? [];
  return entries.filter((entry) => entry.startsWith(`${kind}:`)).map((entry) => entry.slice(kind.length + 1));
}
