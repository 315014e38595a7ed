// A line for each field, with its type and bounds, so that a removal or a narrowing shows as one changed line.
import {
  clientConfigSchema,
  MAX_BATCH_CALLS,
  MAX_ID_BYTES,
  MAX_KEY_BYTES,
  nodeConfigSchema,
  REFUSAL_STATUS,
  ROUTE_PREFIX,
  ROUTES,
} from '@rdcds/protocol';
import { z } from 'zod';

type JsonSchema = z.core.JSONSchema.JSONSchema;

export function describeRoutes(): string[] {
  return [
    ...Object.entries(ROUTES).flatMap(([name, { call, answer }]) => [
      ...describeSchema(`POST ${ROUTE_PREFIX}${name} call`, call),
      ...describeSchema(`POST ${ROUTE_PREFIX}${name} answer`, answer),
    ]),
    ...Object.entries(REFUSAL_STATUS).map(([code, status]) => `refusal ${code}: ${status}`),
    ...Object.entries({ MAX_KEY_BYTES, MAX_ID_BYTES, MAX_BATCH_CALLS }).map(
      ([name, limit]) => `limit ${name}: ${limit}`,
    ),
  ];
}

export function describeConfigs(): string[] {
  return [...describeSchema('client', clientConfigSchema), ...describeSchema('node', nodeConfigSchema)];
}

function describeSchema(path: string, schema: z.ZodType): string[] {
  return flatten(path, toJsonSchema(schema));
}

function toJsonSchema(schema: z.ZodType): JsonSchema {
  const { $schema: _, ...json } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    // `listOf` is a transform, and names its items only in its metadata.
    override({ zodSchema, jsonSchema }): void {
      const { item, maxItems } = z.globalRegistry.get(zodSchema) ?? {};
      if (!item) return;
      delete jsonSchema.item;
      delete jsonSchema.maxItems;
      Object.assign(jsonSchema, { type: 'array', items: toJsonSchema(item as z.ZodType) });
      if (Number.isFinite(maxItems)) jsonSchema.maxItems = maxItems as number;
    },
  });
  return json;
}

function flatten(path: string, schema: JsonSchema): string[] {
  const {
    properties = {},
    required = [],
    items,
    prefixItems = [],
    anyOf,
    oneOf,
    type,
    readOnly: _,
    ...bounds
  } = schema;
  const facts = Object.entries(bounds)
    .filter(([, value]) => value !== Number.MAX_SAFE_INTEGER)
    .map(([name, value]) => `${name} ${JSON.stringify(value)}`);
  const choices = anyOf ?? oneOf ?? [];
  const own = [type ?? (choices.length > 0 ? [] : 'unknown'), facts.sort()].flat(2);
  return [
    ...(own.length > 0 ? [`${path}: ${own.join(', ')}`] : []),
    ...choices.flatMap((choice) => flatten(path + tagOf(choice), choice)),
    ...Object.entries(properties).flatMap(([name, field]) =>
      flatten(`${path}.${name}${required.includes(name) ? '' : '?'}`, field as JsonSchema),
    ),
    ...prefixItems.flatMap((item, index) => flatten(`${path}[${index}]`, item as JsonSchema)),
    ...(items ? flatten(`${path}[]`, items as JsonSchema) : []),
  ];
}

/** The constant that tells one member of a union from the others. */
function tagOf({ properties = {}, required = [] }: JsonSchema): string {
  const tag = required
    .map((name) => properties[name])
    .find((field) => (field as JsonSchema).const !== undefined);
  return tag ? `(${(tag as JsonSchema).const})` : '';
}
