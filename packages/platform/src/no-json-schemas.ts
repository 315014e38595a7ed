function refuse(): never {
  throw new Error('Routes check their input with zod, and take no JSON Schema.');
}

/** Stops Fastify from loading its JSON Schema compilers, which we do not use and which slow every start. */
export const NO_JSON_SCHEMAS = {
  schemaController: { compilersFactory: { buildValidator: refuse, buildSerializer: refuse } },
} as const;
