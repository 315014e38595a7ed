import {
  bucketKeyOf,
  type Call,
  type ChangeCommand,
  type Command,
  compareKeys,
  emptiesSealingKey,
  idFor,
  lastKey,
  quote,
  Refusal,
  ROLES,
  type Role,
  type RouteName,
  SINCE_FORMAT,
  SYSTEM_KEY,
  type UpkeepStep,
} from '@rdcds/protocol';

/** What the caller's credential allows. */
export interface Grant {
  name: string;
  role: Role;
  /** In order, and none within another. The empty prefix covers all keys. */
  prefixes: readonly string[];
  shared?: boolean | undefined;
  /** By this the node can tell later whether it still accepts the credential. */
  tokenHash?: string;
  /** The caller has the key that signs the credentials. */
  isDirectory?: boolean;
}

const READERS: readonly Role[] = ['read', 'write', 'admin'];
const WRITERS: readonly Role[] = ['write', 'admin'];
const STAGERS: readonly Role[] = ['add', 'write', 'admin'];
const ADMINS: readonly Role[] = ['admin'];
const USERS: readonly Role[] = ['read', 'write', 'add', 'admin'];
const MONITORS: readonly Role[] = ['monitor', 'admin'];

/** The roles that may call each route, and the words for that action in a refusal. */
const ROUTE_RULES: Record<RouteName, [roles: readonly Role[], action: string]> = {
  ping: [ROLES, 'reach a node'],
  status: [ROLES, 'see the status'],
  lookup: [USERS, 'use objects'],
  list: [READERS, 'list objects'],
  parts: [READERS, 'list parts'],
  ranges: [ROLES, 'see the groups'],
  backlog: [ADMINS, 'move keys'],
  receipts: [ADMINS, 'move keys'],
  settings: [ADMINS, "change a bucket's settings"],
  credentials: [MONITORS, 'see the credentials'],
  lastUses: [MONITORS, 'see the credentials'],
  trailEnd: [ADMINS, 'see the trail'],
  trail: [ADMINS, 'see the trail'],
  submit: [USERS, 'use objects'],
  stage: [STAGERS, 'change objects'],
  read: [READERS, 'read objects'],
  peek: [READERS, 'read objects'],
  damaged: [ADMINS, 'repair or scrub'],
  condemn: [ADMINS, 'repair or scrub'],
  install: [ADMINS, 'repair or scrub'],
  reported: [ADMINS, 'keep the store'],
  unrefreshed: [ADMINS, 'keep the store'],
  holdsSuperseded: [ADMINS, 'keep the store'],
  backups: [ADMINS, 'see the backups'],
};

export function checkRoute(grant: Grant, route: RouteName): void {
  if (!grant.isDirectory || route !== 'submit') checkRole(grant, ...ROUTE_RULES[route]);
}

export function checkMetrics(grant: Grant): void {
  checkRole(grant, MONITORS, 'see the metrics');
}

/** Refuses a key outside the credential's prefix. Every credential may make and read the sealing keys. */
export function checkKey(grant: Grant, key: string): void {
  if (key !== SYSTEM_KEY) checkOwnership(grant, key);
}

/** Like `checkKey`, for calls that could harm an object. For a sealing key, the credential must have no prefix. */
export function checkOwnership(grant: Grant, key: string): void {
  if (!covers(grant, key)) throw outsidePrefixes(grant);
}

export function covers({ prefixes }: Grant, key: string): boolean {
  return prefixes.some((prefix) => key.startsWith(prefix));
}

/** The list has every credential's name and prefixes, and the sealed S3 keys. */
export function checkListReader(grant: Grant): void {
  if (grant.isDirectory) return;
  checkRole(grant, ADMINS, 'see the credentials');
  checkOwnership(grant, '');
}

export function checkLookup(grant: Grant, { key, slot, created, versionId }: Call<'lookup'>): void {
  if (slot || typeof versionId === 'number' || typeof created === 'number')
    checkRole(grant, READERS, 'read objects');
  const isWithinBucket =
    slot?.[0] === 'bucket' &&
    typeof created !== 'number' &&
    grant.prefixes.some((prefix) => prefix.startsWith(key));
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
  if (command.type === 'credentials') {
    checkListReader(grant);
    return;
  }
  checkRole(grant, USERS, 'use objects');
  if (command.type === 'upkeep') {
    checkUpkeep(grant, command.step);
    return;
  }
  if (command.type === 'trail') {
    checkMover(grant);
    return;
  }
  if (command.type === 'upgrade' || command.type === 'acceptTime') {
    checkRole(
      grant,
      ADMINS,
      command.type === 'upgrade' ? 'upgrade the cluster' : "accept a jump of the nodes' clocks",
    );
    checkOwnership(grant, '');
    return;
  }
  if (command.type === 'settings') {
    checkRoute(grant, 'settings');
    checkOwnership(grant, command.key);
    return;
  }
  // A takeover needs only the token, and no admin role, so that any client can finish a handover.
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
  if (command.type === 'change' && emptiesSealingKey(command)) {
    checkRole(grant, ADMINS, 'give up a sealing key');
    checkOwnership(grant, SYSTEM_KEY);
  }
  if (command.type === 'lease') checkRole(grant, READERS, 'read objects');
  else if (command.type !== 'change') checkRole(grant, STAGERS, 'change objects');
  else checkRole(grant, command.operation.kind === 'add' ? STAGERS : WRITERS, 'change objects');
}

function checkUpkeep(grant: Grant, step: UpkeepStep): void {
  if (step.kind === 'report') {
    checkRole(grant, READERS, 'read objects');
    checkKey(grant, step.key);
    return;
  }
  checkRole(grant, ADMINS, 'look after the whole store');
  checkOwnership(grant, '');
}

/** Writes the sender's credential into a command, in place of whatever the client claimed. */
export function noteSender(command: Command, grant: Grant, format: number): void {
  if (command.type === 'change') noteSenderOfChange(command, grant, format);
  if (
    command.type === 'settings' ||
    command.type === 'acceptTime' ||
    command.type === 'trail' ||
    command.type === 'upkeep'
  )
    command.by = grant.name;
}

function noteSenderOfChange(change: ChangeCommand, { name, role, shared }: Grant, format: number): void {
  const isNoted = format >= SINCE_FORMAT.receiptOwners;
  change.by = isNoted ? name : undefined;
  if (isNoted) change.id = idFor(name, change.id);
  change.countsOnce = (isNoted && role === 'add' && !shared) || undefined;
  // A put is the commonest change, and never needs this.
  const mayMatter = change.operation.kind !== 'put' || change.slot !== undefined;
  change.byAdmin = (isNoted && role === 'admin' && mayMatter) || undefined;
}

export function checkMover(grant: Grant): void {
  checkRole(grant, ADMINS, 'change the groups');
  checkOwnership(grant, '');
}

/** The prefixes of the keys that start with `prefix` and that the credential covers. It refuses if there are none. */
export function coveredPrefixes(grant: Grant, prefix: string): string[] {
  const covered = covers(grant, prefix) ? [prefix] : grant.prefixes.filter((own) => own.startsWith(prefix));
  if (covered.length === 0) throw outsidePrefixes(grant);
  return covered;
}

/** Narrows a listing to the one covered prefix that its page lies in, and says which prefix comes after that. */
export function narrowListing(grant: Grant, call: Call<'list'>): [within: string, next: string | undefined] {
  if (call.space === 'sealing') return [SYSTEM_KEY, undefined];
  let covered = coveredPrefixes(grant, call.prefix);
  // A credential sees the record of each bucket that its prefixes reach into.
  if (call.space === 'bucket' && !covers(grant, call.prefix))
    covered = [...new Set(covered.map((prefix) => bucketKeyOf(prefix) || prefix))];
  const position = lastKey(call.after, call.from ?? '');
  const isPassed = (prefix: string): boolean =>
    !position.startsWith(prefix) && compareKeys(prefix, position) < 0;
  const [within = covered.at(-1) as string, next] = covered.filter((prefix) => !isPassed(prefix));
  return [within, next];
}

function outsidePrefixes({ prefixes }: Grant): Refusal {
  return new Refusal(
    'FORBIDDEN',
    `this credential covers only keys that start with ${prefixes.map(quote).join(' or ')}`,
    {
      prefix: prefixes[0] as string,
      ...(prefixes.length > 1 && { prefixes: [...prefixes] }),
    },
  );
}

function checkRole({ role }: Grant, allowed: readonly Role[], action: string): void {
  if (allowed.includes(role)) return;
  // The role `add` may stage and submit only contributions, so the message names it separately.
  const needed = allowed === STAGERS ? 'write or admin (or add, for contributions)' : allowed.join(' or ');
  throw new Refusal(
    'FORBIDDEN',
    `a credential with the role ${role} may not ${action}: that needs ${needed}`,
    { role, neededRoles: allowed },
  );
}
