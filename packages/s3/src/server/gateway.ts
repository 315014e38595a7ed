// Starting and stopping a gateway. It sees plain data, so it listens off loopback only with TLS or `trustedNetwork`.
import type { Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { listenOn, showEndpoint } from '@rdcds/platform';
import { isLoopback, type KeyPair, quote, RdcdsError } from '@rdcds/protocol';
import type { FastifyInstance } from 'fastify';
import { Accounts, type ConfigSource } from '../auth/accounts.js';
import { Limits } from './admission.js';
import { createApp } from './app.js';
import { type CertificatePaths, readCertificate, watchCertificate } from './certificate.js';
import type { GatewayContext } from './exchange.js';
import { type LogDestination, type LogLevel, Monitor } from './monitor.js';

const CLOSE_GRACE_MS = 10_000;
const CLOSE_SWEEP_MS = 50;

export interface GatewayOptions {
  /** Each config yields one key pair, and an admin's lets it serve every granted pair too. Default: the config that `connect` finds. */
  configs?: readonly ConfigSource[] | undefined;
  /** Default: 127.0.0.1. */
  host?: string | undefined;
  /** Default: 7100. With 0 the system picks one. */
  port?: number | undefined;
  tls?: CertificatePaths | undefined;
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
  /** Reads the certificate again. The gateway also does so by itself. */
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
  // Clients give up on a silent gateway after about as long as it gives up on them, so they are answered sooner.
  const limits = new Limits(maxRequests, stallMs / 2);
  const accounts = await Accounts.open(
    options.configs ?? [undefined],
    { onWrong: (caught) => context.monitor.recordWrong(caught) },
    { pools: limits.pools, isShortOfMemory: () => limits.isFull },
  );
  const context: GatewayContext = {
    accounts,
    monitor: new Monitor(accounts.nodes, () => limits.slots.used, options.logLevel ?? 'info', options.log),
    scheme: tls ? 'https' : 'http',
    domains,
    uploadExpiryMs: options.uploadExpiryMs,
    stallMs,
    limits,
  };
  const app = createApp(context, certificate);
  const watched =
    certificate && watchCertificate(app.server as Server, tls, certificate, context.monitor.log);
  const release = (): Promise<void> => {
    watched?.close();
    return accounts.close().finally(() => context.monitor.close());
  };
  try {
    await listenOn(app, { host, port });
  } catch (error) {
    await release();
    throw error;
  }
  const url = `${context.scheme}://${showEndpoint({ host, port: (app.server.address() as AddressInfo).port })}`;
  let closing: Promise<void> | undefined;
  return {
    url,
    keys: accounts.own.map(({ accessKeyId, secretAccessKey }) => ({ accessKeyId, secretAccessKey })),
    reload: async () => watched?.reload(),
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

function checkedDomain(domain: string): string {
  if (/^([a-z\d-]+\.)*[a-z][a-z\d-]*$/i.test(domain)) return domain.toLowerCase();
  throw invalid(`The domain ${quote(domain)} must be a host's name, such as s3.example.com.`);
}

function invalid(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}
