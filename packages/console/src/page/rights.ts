// What the page offers to each role. The nodes enforce it.
import type { Role } from '@rdcds/protocol';
import type { Access } from '../messages.js';

const ROLES_FOR = {
  read: ['read', 'write', 'admin'],
  write: ['write', 'admin'],
  refresh: ['write', 'admin'],
  repair: ['admin'],
  scrub: ['admin'],
} satisfies Record<string, Role[]>;

export function may(access: Access | undefined, action: keyof typeof ROLES_FOR): boolean {
  return !access?.role || (ROLES_FOR[action] as Role[]).includes(access.role);
}

export function rolesFor(action: keyof typeof ROLES_FOR): string {
  return new Intl.ListFormat('en-GB', { type: 'disjunction' }).format(ROLES_FOR[action]);
}
