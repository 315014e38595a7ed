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

const ROUTE_ROLES: Record<RouteName, readonly Role[]> = {
  ping: ROLES,
  status: ROLES,
  lookup: USERS,
  list: READERS,
  submit: USERS,
  stage: STAGERS,
  read: READERS,
  peek: READERS,
  damaged: ADMINS,
  condemn: ADMINS,
  install: ADMINS,
};

export function checkRoute(grant: Grant, route: RouteName): void {
  checkRole(grant, ROUTE_ROLES[route], route);
}

export function checkMetrics(grant: Grant): void {
  checkRole(grant, MONITORS, 'metrics');
}

export function checkKey({ prefix }: Grant, key: string): void {
  if (!key.startsWith(prefix)) {
    throw new Refusal('FORBIDDEN', `this credential covers only keys that start with ${quote(prefix)}`);
  }
}

export function checkStage(grant: Grant, { key, field }: Call<'stage'>): void {
  checkKey(grant, key);
  if (field === 'gf256') checkRole(grant, WRITERS, 'change bytes');
}

export function checkCommand(grant: Grant, command: Command): void {
  if (command.type === 'forget') for (const [key] of command.changes) checkKey(grant, key);
  else checkKey(grant, command.key);
  if (command.type === 'lease') checkRole(grant, READERS, 'read');
  else if (command.type !== 'change') checkRole(grant, STAGERS, 'change objects');
  else checkRole(grant, command.operation.kind === 'add' ? STAGERS : WRITERS, command.operation.kind);
}

/** The part of a listing that the caller may see. */
export function narrowPrefix(grant: Grant, prefix: string): string {
  if (grant.prefix.startsWith(prefix)) return grant.prefix;
  checkKey(grant, prefix);
  return prefix;
}

function checkRole({ role }: Grant, allowed: readonly Role[], action: string): void {
  if (!allowed.includes(role)) {
    throw new Refusal(
      'FORBIDDEN',
      `"${action}" needs the role ${allowed.join(' or ')}, and this credential has ${role}`,
    );
  }
}
