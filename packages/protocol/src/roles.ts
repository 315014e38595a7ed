export const ROLES = ['read', 'write', 'add', 'admin', 'monitor'] as const;
export type Role = (typeof ROLES)[number];
