// Who may ask. Loopback alone keeps out neither the machine's other users nor the pages in the user's browser.
// There is no cookie, since a browser would show it to every other port of this machine.
import { createHash, timingSafeEqual } from 'node:crypto';
import { isLoopback, RdcdsError } from '@rdcds/protocol';
import type { FastifyInstance, FastifyRequest } from 'fastify';

declare module 'fastify' {
  interface FastifyContextConfig {
    /**
     * How a request proves its right. Default: the token, in a header that no link or form can set. With
     * `ticket`, the route checks for itself.
     */
    proof?: 'address' | 'ticket';
  }
}

/** On every answer. Only the page has a policy that lets anything run. */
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

/** A site that points its own name at 127.0.0.1 still sends that name. A tunnel may change the port. */
function checkHost({ headers: { host = '' } }: FastifyRequest): void {
  if (!isLoopback(host.replace(/:\d+$/, '')))
    throw new RdcdsError('FORBIDDEN', 'The console answers only as 127.0.0.1, [::1] or localhost.');
}

function checkOrigin({ headers, routeOptions }: FastifyRequest): void {
  const { host, origin = `http://${host}`, 'sec-fetch-site': site = 'none' } = headers;
  // The printed address may be clicked in a terminal that is itself a page.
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
  if (typeof given !== 'string' || !timingSafeEqual(digestOf(given), digestOf(token))) throw new WrongToken();
}

function digestOf(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Apart from `UNAUTHORIZED`, which is the nodes' refusal of the config. */
export class WrongToken extends Error {
  constructor() {
    super('Open the whole address that the console printed. Its token changes each time that it starts.');
  }
}
