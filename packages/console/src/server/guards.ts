// Decides who may call the console. Listening on loopback keeps out neither the machine's other users nor other pages
// in the user's browser, so each request needs a token. That is no cookie, since a browser would send a cookie to every
// other port of this machine.
import { hashToken, isLoopback, RdcdsError } from '@rdcds/protocol';
import type { FastifyInstance, FastifyRequest } from 'fastify';

declare module 'fastify' {
  interface FastifyContextConfig {
    /**
     * Where the request carries its token. By default that is a header, which no link or form can set. With `address`
     * it is in the query. With `ticket` there is none, and the route checks a ticket itself.
     */
    proof?: 'address' | 'ticket';
  }
}

/** These go on every answer. Only the page itself gets a policy that lets scripts run. */
export const HEADERS = {
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'; sandbox",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

export function addGuards(app: FastifyInstance, token: string): void {
  app.addHook('onRequest', async (request, reply) => {
    reply.headers(HEADERS);
    checkHost(request);
    checkOrigin(request);
    checkToken(request, token);
  });
}

/** Stops DNS rebinding: a site whose name points at 127.0.0.1 still sends that name. Tunnels may change the port. */
function checkHost({ headers: { host = '' } }: FastifyRequest): void {
  if (!isLoopback(host.replace(/:\d+$/, '')))
    throw new RdcdsError('FORBIDDEN', 'The console answers only as 127.0.0.1, [::1] or localhost.');
}

function checkOrigin({ headers, routeOptions }: FastifyRequest): void {
  const { host, origin = `http://${host}`, 'sec-fetch-site': site = 'none' } = headers;
  // Another site may open the page itself, since the user may click its address in a web-based terminal.
  const isOpening = routeOptions.url === '/' && headers['sec-fetch-dest'] === 'document';
  if (origin !== `http://${host}` || !(site === 'same-origin' || site === 'none' || isOpening))
    throw new RdcdsError('FORBIDDEN', 'The console answers only its own page.');
}

function checkToken({ headers, query, routeOptions }: FastifyRequest, token: string): void {
  const { proof } = routeOptions.config;
  if (proof === 'ticket') return;
  const given =
    proof === 'address'
      ? (query as { token?: unknown }).token
      : /^Bearer (.*)/.exec(headers.authorization ?? '')?.[1];
  // Only hashes are compared, so timing reveals nothing of the token.
  if (typeof given !== 'string' || hashToken(given) !== hashToken(token)) throw new WrongToken();
}

/** This differs from `UNAUTHORIZED`, which means that the nodes refuse the console's config. */
export class WrongToken extends Error {
  constructor() {
    super('Open the whole address that the console printed. Its token changes each time that it starts.');
  }
}
