// A request for encryption must never be written at secrecy 0, although its config may allow that for other requests.
// Such a config gets a second client, whose `minSecrecy` is 1.
import type { ConnectOptions, Store } from '@rdcds/client';
import { openStore, type Wiring } from '@rdcds/client/connect';
import { createShape } from '@rdcds/coding/shares';
import { type ClientConfig, groupsOf } from '@rdcds/protocol';

/** `secretStore` never writes at secrecy 0. It is undefined if a group's shape allows no higher secrecy. */
export function connectStores(
  config: ClientConfig,
  options: ConnectOptions,
  wiring: Wiring,
): { store: Store; secretStore: Store | undefined } {
  const store = openStore(config, options, wiring);
  if (groupsOf(config).some(({ shape }) => createShape(shape).slack === 0))
    return { store, secretStore: undefined };
  const secretStore =
    config.minSecrecy === 0 ? openStore({ ...config, minSecrecy: 1 }, options, wiring) : store;
  return { store, secretStore };
}
