// The calls about the cluster's users: their credentials, and the trail of what they did.
import { KIB, MIB } from '@rdcds/protocol';
import { checkListReader, coveredPrefixes } from './access.js';
import { catchUp, type Handler, plain } from './handler.js';

export const credentials: Handler<'credentials'> = async (components, caller, { known }) => {
  checkListReader(caller.grant);
  await components.replica.barrier();
  const { hash = null, signed = null } = components.credentials.logged ?? {};
  const list = hash === known ? null : signed;
  caller.reserve(list?.body.length ?? 0);
  return plain({ hash, list });
};

export const lastUses: Handler<'lastUses'> = async (components, caller) => {
  checkListReader(caller.grant);
  const uses = components.credentials.lastUses();
  caller.reserve((uses.length * KIB) / 4);
  return plain(uses);
};

export const trailEnd: Handler<'trailEnd'> = async ({ context, replica, readReports }, _, { flush }) => {
  await replica.barrier();
  if (flush) await readReports.flush();
  return plain(context.catalog.trail.end);
};

export const trail: Handler<'trail'> = async (components, caller, call) => {
  const { context } = components;
  const prefixes = coveredPrefixes(caller.grant, call.prefix);
  caller.reserve(MIB);
  await catchUp(components, () => context.catalog.trail.end.length >= call.through);
  return plain(context.catalog.trail.page(call, prefixes));
};
