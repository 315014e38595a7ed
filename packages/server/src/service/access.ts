import {
  type Call,
  type Command,
  type Credential,
  quote,
  Refusal,
  ROLES,
  type Role,
  type RouteName,
  type Space,
  SYSTEM_KEY,
} from '@rdcds/protocol';

/** Who is calling. */
export type Grant = Pick<Credential, 'role' | 'prefix'>;

const READERS: readonly Role[] = ['read', 'write', 'admin'];
const WRITERS: readonly Role[] = ['write', 'admin'];
const STAGERS: readonly Role[] = ['add', 'write', 'admin'];
const ADMINS: readonly Role[] = ['admin'];
const USERS: readonly Role[] = ['read', 'write', 'add', 'admin'];
const MONITORS: readonly Role[] = ['monitor', 'admin'];

/** Who may call each route, and what a user calls the work that needs it. */
const ROUTE_RULES: Record<RouteName, [roles: readonly Role[], action: string]> = {
  ping: [ROLES, 'reach a node'],
  status: [ROLES, 'see the status'],
  lookup: [USERS, 'use objects'],
  list: [READERS, 'list objects'],
  parts: [READERS, 'list parts'],
  ranges: [ROLES, 'see the groups'],
  backlog: [ADMINS, 'move keys'],
  receipts: [ADMINS, 'move keys'],
  submit: [USERS, 'use objects'],
  stage: [STAGERS, 'change objects'],
  read: [READERS, 'read objects'],
  peek: [READERS, 'read objects'],
  damaged: [ADMINS, 'repair or scrub'],
  condemn: [ADMINS, 'repair or scrub'],
  install: [ADMINS, 'repair or scrub'],
};

export function checkRoute(grant: Grant, route: RouteName): void {
  checkRole(grant, ...ROUTE_RULES[route]);
}

export function checkMetrics(grant: Grant): void {
  checkRole(grant, MONITORS, 'see the metrics');
}

/** The sealing keys are for all prefixes to make and read. */
export function checkKey(grant: Grant, key: string): void {
  if (key !== SYSTEM_KEY) checkOwnership(grant, key);
}

/** For what could harm the object. Only a credential without a prefix may do that to a sealing key. */
export function checkOwnership({ prefix }: Grant, key: string): void {
  if (!key.startsWith(prefix)) {
    throw new Refusal('FORBIDDEN', `this credential covers only keys that start with ${quote(prefix)}`);
  }
}

export function checkLookup(grant: Grant, { key, slot, created }: Call<'lookup'>): void {
  if (slot || typeof created === 'number') checkRole(grant, READERS, 'read objects');
  const isWithinBucket =
    slot?.[0] === 'bucket' && typeof created !== 'number' && grant.prefix.startsWith(key);
  if (!isWithinBucket) checkKey(grant, key);
}

export function mayRead({ role }: Grant): boolean {
  return READERS.includes(role);
}

export function checkStage(grant: Grant, { key, field }: Call<'stage'>): void {
  checkKey(grant, key);
  if (field === 'gf256') checkRole(grant, WRITERS, 'change objects');
}

export function checkCommand(grant: Grant, command: Command): void {
  if (command.type === 'upgrade') {
    checkRole(grant, ADMINS, 'upgrade the cluster');
    checkOwnership(grant, '');
    return;
  }
  // The token is all that a takeover needs, so that any client can finish a handover.
  if (command.type === 'group') {
    if (command.step.kind !== 'takeOver') checkMover(grant);
    return;
  }
  if (command.type === 'change' && command.moved) checkMover(grant);
  if (command.type === 'forget') for (const [key] of command.changes) checkKey(grant, key);
  else checkKey(grant, command.key);
  if (command.type === 'change' && command.operation.kind === 'rename')
    checkKey(grant, command.operation.source);
  if (command.type === 'change' && command.operation.kind !== 'put') checkOwnership(grant, command.key);
  if (command.type === 'lease') checkRole(grant, READERS, 'read objects');
  else if (command.type !== 'change') checkRole(grant, STAGERS, 'change objects');
  else checkRole(grant, command.operation.kind === 'add' ? STAGERS : WRITERS, 'change objects');
}

export function checkMover(grant: Grant): void {
  checkRole(grant, ADMINS, 'change the groups');
  checkOwnership(grant, '');
}

/** The part of a listing that the caller may see. */
export function narrowPrefix(grant: Grant, prefix: string, space?: Space | null): string {
  if (space === 'sealing') return SYSTEM_KEY;
  const slash = space === 'bucket' ? grant.prefix.indexOf('/') : -1;
  if (grant.prefix.startsWith(prefix)) return slash < 0 ? grant.prefix : grant.prefix.slice(0, slash + 1);
  checkKey(grant, prefix);
  return prefix;
}

function checkRole({ role }: Grant, allowed: readonly Role[], action: string): void {
  if (allowed.includes(role)) return;
  // The role `add` may stage and submit, but only to contribute, so it is named apart.
  const needed = allowed === STAGERS ? 'write or admin (or add, for contributions)' : allowed.join(' or ');
  throw new Refusal(
    'FORBIDDEN',
    `a credential with the role ${role} may not ${action}: that needs ${needed}`,
  );
}
