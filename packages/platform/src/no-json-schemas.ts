function refuse(): never {
  throw new Error('Routes check their input with zod, and take no JSON Schema.');
}

/** An option for Fastify, which otherwise loads its own compilers of schemas at every start. */
export const NO_JSON_SCHEMAS = {
  schemaController: { compilersFactory: { buildValidator: refuse, buildSerializer: refuse } },
} as const;
