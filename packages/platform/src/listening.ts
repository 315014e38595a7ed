// Binds the port of a node, a gateway or a console.
import { isIPv6 } from 'node:net';
import { messageOf, RdcdsError, systemCodeOf } from '@rdcds/protocol';

export interface Endpoint {
  /** An IPv6 address has no brackets here. */
  host: string;
  port: number;
}

export function showEndpoint({ host, port }: Endpoint): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** Both `0.0.0.0` and `::` are taken to mean every address of both IP families. */
export function isEveryAddress(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Given no host, Node binds both families, or IPv4 alone on a machine that has no IPv6. */
export function bindingOf({ host, port }: Endpoint): Endpoint {
  return { host: isEveryAddress(host) ? '' : host, port };
}

/** Listens, or rejects with advice for the user. `app` is a Fastify instance, or anything with the same `listen`. */
export async function listenOn(
  app: { listen(endpoint: Endpoint): Promise<unknown> },
  { host, port }: Endpoint,
): Promise<void> {
  try {
    await app.listen(bindingOf({ host, port }));
  } catch (error) {
    const message =
      systemCodeOf(error) === 'EADDRINUSE'
        ? `Port ${port} on ${host} is in use. Stop what uses it, or choose another.`
        : `Cannot listen on ${host} port ${port}: ${messageOf(error)}.`;
    throw new RdcdsError('INVALID_ARGUMENT', message);
  }
}
