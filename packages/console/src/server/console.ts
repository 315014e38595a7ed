// Starting and stopping a console.
import { randomBytes } from 'node:crypto';
import { type AddressInfo, isIPv6 } from 'node:net';
import { connect } from '@rdcds/client';
import { NO_JSON_SCHEMAS } from '@rdcds/platform';
import { type ClientConfig, isLoopback, messageOf, quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import Fastify from 'fastify';
import { answerFailure } from './failures.js';
import { addGuards, HEADERS } from './guards.js';
import { addPage } from './page.js';
import { addRoutes } from './routes.js';

const TOKEN_BYTES = 24;
const WILDCARDS = ['0.0.0.0', '::'];

export interface ConsoleOptions {
  config: ClientConfig;
  /** Loopback, or all of a container's addresses. */
  host: string;
  /** With 0 the system picks one. */
  port: number;
  trustedNetwork?: boolean | undefined;
}

export interface RunningConsole {
  /** With the token, which lasts until `close`. */
  url: string;
  /** Transfers that are still running fail. */
  close(): Promise<void>;
}

/** Resolves once it listens. No node needs to be up yet. */
export async function startConsole(options: ConsoleOptions): Promise<RunningConsole> {
  const { config, host, port } = options;
  checkHost(options);
  const token = randomBytes(TOKEN_BYTES).toString('hex');
  const caught = new Set<string>();
  const store = await connect(config, { onWrong: ({ url }) => caught.add(url) });
  const app = Fastify({
    ...NO_JSON_SCHEMAS,
    exposeHeadRoutes: false,
    forceCloseConnections: true,
    // These come before any hook, and Fastify's own answer would repeat the address.
    frameworkErrors: (_error, _request, { raw }) => raw.writeHead(400, HEADERS).end(),
  });
  const close = (): Promise<void> => app.close().finally(() => store.close());
  app.setErrorHandler(answerFailure);
  addGuards(app, token);
  await addPage(app, token);
  addRoutes(app, { store, config, caught });
  try {
    await app.listen({ host, port });
  } catch (error) {
    await close();
    const cause = systemCodeOf(error) === 'EADDRINUSE' ? 'it is in use. Choose another' : messageOf(error);
    throw new RdcdsError('INVALID_ARGUMENT', `Cannot listen on ${host} port ${port}: ${cause}.`);
  }
  const name = WILDCARDS.includes(host) ? '127.0.0.1' : isIPv6(host) ? `[${host}]` : host;
  return { url: `http://${name}:${(app.server.address() as AddressInfo).port}/?token=${token}`, close };
}

function checkHost({ host, trustedNetwork }: ConsoleOptions): void {
  if (isLoopback(host) || (trustedNetwork && WILDCARDS.includes(host))) return;
  throw new RdcdsError(
    'INVALID_ARGUMENT',
    `${quote(host)} is off loopback, where the token and objects would travel in the clear. ` +
      'From another machine, forward the port with ssh. In a container, give --listen 0.0.0.0 --trusted-network.',
  );
}
