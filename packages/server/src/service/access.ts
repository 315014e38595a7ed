import {
  type Call,
  type Command,
  type Credential,
  quote,
  Refusal,
  ROLES,
  type Role,
  type RouteName,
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

export function checkKey({ prefix }: Grant, key: string): void {
  if (!key.startsWith(prefix)) {
    throw new Refusal('FORBIDDEN', `this credential covers only keys that start with ${quote(prefix)}`);
  }
}

export function checkStage(grant: Grant, { key, field }: Call<'stage'>): void {
  checkKey(grant, key);
  if (field === 'gf256') checkRole(grant, WRITERS, 'change objects');
}

export function checkCommand(grant: Grant, command: Command): void {
  if (command.type === 'upgrade') {
    checkRole(grant, ADMINS, 'upgrade the cluster');
    checkKey(grant, '');
    return;
  }
  if (command.type === 'forget') for (const [key] of command.changes) checkKey(grant, key);
  else checkKey(grant, command.key);
  if (command.type === 'change' && command.operation.kind === 'rename')
    checkKey(grant, command.operation.source);
  if (command.type === 'lease') checkRole(grant, READERS, 'read objects');
  else if (command.type !== 'change') checkRole(grant, STAGERS, 'change objects');
  else checkRole(grant, command.operation.kind === 'add' ? STAGERS : WRITERS, 'change objects');
}

/** The part of a listing that the caller may see. */
export function narrowPrefix(grant: Grant, prefix: string): string {
  if (grant.prefix.startsWith(prefix)) return grant.prefix;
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
