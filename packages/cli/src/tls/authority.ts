import 'reflect-metadata';
import { KeyObject, webcrypto, type X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { DEFAULT_CERTIFICATE_DAYS, MAX_CERTIFICATE_DAYS } from './pem.js';

const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
/** Long ago, so that a machine whose clock is behind still accepts a new certificate. */
const NOT_BEFORE = new Date('2000-01-01T00:00:00Z');
/** For health checks on the node's own machine. Clients and peers check `serverName` instead. */
const LOCAL_NAMES = ['localhost', '127.0.0.1'];

/** A name for one node's certificate alone. A host name would not do, since nodes may share a host. */
export function nameOfNode(cluster: string, node: number): string {
  return `node-${node}.${cluster}.rdcds.internal`;
}

/** A certificate authority for one cluster. */
export class Authority {
  private constructor(
    private readonly certificate: x509.X509Certificate,
    private readonly key: webcrypto.CryptoKey,
  ) {}

  static async create(cluster: string): Promise<Authority> {
    const keys = await newKeys();
    const certificate = await x509.X509CertificateGenerator.createSelfSigned({
      name: [{ CN: [`rdcds cluster ${cluster}`] }],
      keys,
      signingAlgorithm: ALGORITHM,
      notBefore: NOT_BEFORE,
      notAfter: daysFromNow(MAX_CERTIFICATE_DAYS),
      extensions: [
        new x509.BasicConstraintsExtension(true, 0, true),
        new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
        await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      ],
    });
    return new Authority(certificate, keys.privateKey);
  }

  static async load(certificate: X509Certificate, privateKey: KeyObject): Promise<Authority> {
    const der = privateKey.export({ type: 'pkcs8', format: 'der' });
    const key = await webcrypto.subtle.importKey('pkcs8', der, ALGORITHM, true, ['sign']);
    return new Authority(new x509.X509Certificate(certificate.toString()), key);
  }

  get certificatePem(): string {
    return `${this.certificate.toString('pem')}\n`;
  }

  get keyPem(): string {
    return pemOf(this.key);
  }

  /** A new key with its certificate. The first of `names` is the node's own. */
  async issue(names: string[], days = DEFAULT_CERTIFICATE_DAYS): Promise<{ pem: string; expires: Date }> {
    const keys = await newKeys();
    const certificate = await x509.X509CertificateGenerator.create({
      subject: [{ CN: [names[0]?.slice(0, 64) ?? ''] }],
      issuer: this.certificate.subjectName,
      publicKey: keys.publicKey,
      signingKey: this.key,
      signingAlgorithm: ALGORITHM,
      notBefore: NOT_BEFORE,
      notAfter: new Date(Math.min(daysFromNow(days).getTime(), this.certificate.notAfter.getTime())),
      extensions: [
        new x509.BasicConstraintsExtension(false, undefined, true),
        new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
        new x509.SubjectAlternativeNameExtension(
          [...new Set([...names, ...LOCAL_NAMES])].map((value) => ({
            type: isIP(value) ? 'ip' : 'dns',
            value,
          })),
        ),
        await x509.AuthorityKeyIdentifierExtension.create(this.certificate.publicKey),
      ],
    });
    return {
      pem: `${certificate.toString('pem')}\n${pemOf(keys.privateKey)}`,
      expires: certificate.notAfter,
    };
  }
}

function newKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
}

function pemOf(key: webcrypto.CryptoKey): string {
  return KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' }).toString();
}

function daysFromNow(days: number): Date {
  return new Date(Date.now() + days * DAY_MS);
}
