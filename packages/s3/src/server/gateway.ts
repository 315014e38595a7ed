// Starting and stopping a gateway. It sees plain data, so it listens off loopback only with TLS, or on the word
// that something else encrypts the link.
import type { Server } from 'node:https';
import { type AddressInfo, isIPv6 } from 'node:net';
import { createSecureContext } from 'node:tls';
import { readSmallFile } from '@rdcds/platform';
import { isLoopback, messageOf, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import type { FastifyInstance } from 'fastify';
import { Accounts, type ConfigSource, type KeyPair } from '../auth/accounts.js';
import { type Certificate, createApp } from './app.js';
import type { Site } from './exchange.js';
import { type LogDestination, type LogLevel, Monitor } from './monitor.js';

const CLOSE_GRACE_MS = 10_000;
const CLOSE_SWEEP_MS = 50;

export interface GatewayOptions {
  /** Each yields one key pair, whose requests follow its `compact` and `verify`. Default: the config that `connect` finds. */
  configs?: readonly ConfigSource[] | undefined;
  /** Default: 127.0.0.1. */
  host?: string | undefined;
  /** Default: 7100. With 0 the system picks one. */
  port?: number | undefined;
  /** The paths of PEM files. */
  tls?: { cert: string; key: string } | undefined;
  trustedNetwork?: boolean | undefined;
  /** Under each of these, the host `b.DOMAIN` is the bucket `b`. */
  domains?: readonly string[] | undefined;
  /** An upload is aborted once no part has come for this long. Default: a week. */
  uploadExpiryMs?: number | undefined;
  /** A client that neither sends nor reads for this long is dropped. Default: a minute. */
  stallMs?: number | undefined;
  /** Signed requests beyond this many at once are told to slow down. Default: 512. */
  maxRequests?: number | undefined;
  logLevel?: LogLevel | undefined;
  /** Default: standard output. */
  log?: LogDestination | undefined;
}

export interface Gateway {
  url: string;
  /** In the order of the configs. */
  keys: KeyPair[];
  /** Reads the certificate again. */
  reload(): Promise<void>;
  /** Gives running requests ten seconds to end. */
  close(): Promise<void>;
}

/** Resolves once it listens. No node needs to be up yet. */
export async function startGateway(options: GatewayOptions = {}): Promise<Gateway> {
  const { host = '127.0.0.1', port = 7100, tls, stallMs = 60_000, maxRequests = 512 } = options;
  if (!tls && !options.trustedNetwork && !isLoopback(host)) {
    throw invalid(
      `${quote(host)} is off loopback, where objects would travel in the clear. ` +
        'Give --tls-cert and --tls-key, or --trusted-network if something else encrypts the link.',
    );
  }
  const domains = (options.domains ?? []).map(checkedDomain);
  const certificate = tls && (await readCertificate(tls));
  const accounts = await Accounts.open(options.configs ?? [undefined], {
    onWrong: (caught) => site.monitor.recordWrong(caught),
  });
  const site: Site = {
    accounts,
    monitor: new Monitor(accounts.nodes, options.logLevel ?? 'info', options.log),
    scheme: tls ? 'https' : 'http',
    domains,
    uploadExpiryMs: options.uploadExpiryMs,
    stallMs,
    maxRequests,
  };
  const app = createApp(site, certificate);
  const release = (): Promise<void> => accounts.close().finally(() => site.monitor.close());
  try {
    await app.listen({ host, port });
  } catch (error) {
    await release();
    throw systemCodeOf(error) === 'EADDRINUSE'
      ? invalid(`Port ${port} on ${host} is in use. Stop what uses it, or choose another.`)
      : invalid(`Cannot listen on ${host} port ${port}: ${messageOf(error)}.`);
  }
  const url = `${site.scheme}://${isIPv6(host) ? `[${host}]` : host}:${(app.server.address() as AddressInfo).port}`;
  let closing: Promise<void> | undefined;
  return {
    url,
    keys: accounts.all.map(({ accessKeyId, secretAccessKey }) => ({ accessKeyId, secretAccessKey })),
    async reload(): Promise<void> {
      if (tls) (app.server as Server).setSecureContext(await readCertificate(tls));
    },
    close: () => (closing ??= drain(app).finally(release)),
  };
}

async function drain(app: FastifyInstance): Promise<void> {
  // A connection that is busy now would otherwise be kept alive after its answer.
  const sweep = setInterval(() => app.server.closeIdleConnections(), CLOSE_SWEEP_MS);
  const deadline = setTimeout(() => app.server.closeAllConnections(), CLOSE_GRACE_MS);
  try {
    await app.close();
  } finally {
    clearInterval(sweep);
    clearTimeout(deadline);
  }
}

async function readCertificate(paths: { cert: string; key: string }): Promise<Certificate> {
  const certificate = {
    cert: await readSmallFile(paths.cert, `The certificate ${quote(paths.cert)}`),
    key: await readSmallFile(paths.key, `The key ${quote(paths.key)}`),
  };
  try {
    if (certificate.cert.length === 0 || certificate.key.length === 0) throw new Error('a file is empty');
    createSecureContext(certificate);
  } catch (error) {
    throw invalid(
      `${quote(paths.cert)} and ${quote(paths.key)} are no certificate and its key: ${messageOf(error)}.`,
    );
  }
  return certificate;
}

function checkedDomain(domain: string): string {
  if (/^([a-z\d-]+\.)*[a-z][a-z\d-]*$/i.test(domain)) return domain.toLowerCase();
  throw invalid(`The domain ${quote(domain)} must be a host's name, such as s3.example.com.`);
}

function invalid(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}
