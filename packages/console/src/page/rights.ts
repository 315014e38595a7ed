// What the page offers to each role. The nodes enforce it.
import type { Role } from '@rdcds/protocol';
import type { Access } from '../messages.js';

const ROLES_FOR = {
  read: ['read', 'write', 'admin'],
  write: ['write', 'admin'],
  refresh: ['write', 'admin'],
  repair: ['admin'],
  scrub: ['admin'],
  audit: ['admin'],
} satisfies Record<string, Role[]>;

export type Action = keyof typeof ROLES_FOR;

export function may(access: Access | undefined, action: Action): boolean {
  return !access?.role || (ROLES_FOR[action] as Role[]).includes(access.role);
}

export function rolesFor(action: Action): string {
  return new Intl.ListFormat('en-GB', { type: 'disjunction' }).format(ROLES_FOR[action]);
}

/** Whether the credential covers every key that starts with `prefix`. */
export function covers(access: Access | undefined, prefix: string): boolean {
  return !access?.prefixes.length || access.prefixes.some((own) => prefix.startsWith(own));
}

/** The deepest folder that holds all the keys that the credential covers. */
export function topFolder(access: Access | undefined): string {
  const [first = '', ...others] = access?.prefixes ?? [];
  let folder = first.replace(/[^/]*$/, '');
  while (others.some((other) => !other.startsWith(folder))) folder = folder.replace(/[^/]*\/$/, '');
  return folder;
}
