// Starting and stopping a console.
import { randomBytes } from 'node:crypto';
import { type AddressInfo, isIPv6 } from 'node:net';
import { connect } from '@rdcds/client';
import { isEveryAddress, listenOn, NO_JSON_SCHEMAS } from '@rdcds/platform';
import { type ClientConfig, isLoopback, quote, RdcdsError } from '@rdcds/protocol';
import Fastify from 'fastify';
import { answerFailure } from './failures.js';
import { addGuards, HEADERS } from './guards.js';
import { addPage } from './page.js';
import { addRoutes } from './routes.js';

const TOKEN_BYTES = 24;

export interface ConsoleOptions {
  config: ClientConfig;
  /** A loopback address or, in a container, the address that stands for all. */
  host: string;
  /** With 0 the system picks one. */
  port: number;
  trustedNetwork?: boolean | undefined;
}

export interface RunningConsole {
  /** The address to open, with a token that is valid until `close`. */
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
    // A malformed URL fails before any hook runs. Fastify's own answer would echo that URL, and lack our headers.
    frameworkErrors: (_error, _request, { raw }) => raw.writeHead(400, HEADERS).end(),
  });
  const close = (): Promise<void> => app.close().finally(() => store.close());
  app.setErrorHandler(answerFailure);
  addGuards(app, token);
  await addPage(app, token);
  addRoutes(app, { store, config, caught });
  try {
    await listenOn(app, { host, port });
  } catch (error) {
    await close();
    throw error;
  }
  const name = isEveryAddress(host) ? '127.0.0.1' : isIPv6(host) ? `[${host}]` : host;
  return { url: `http://${name}:${(app.server.address() as AddressInfo).port}/?token=${token}`, close };
}

function checkHost({ host, trustedNetwork }: ConsoleOptions): void {
  if (isLoopback(host) || (trustedNetwork && isEveryAddress(host))) return;
  throw new RdcdsError(
    'INVALID_ARGUMENT',
    `${quote(host)} is off loopback, where the token and objects would travel in the clear. ` +
      'From another machine, forward the port with ssh. In a container, give --listen 0.0.0.0 --trusted-network.',
  );
}
