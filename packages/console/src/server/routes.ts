// What the page may ask for. Keys travel in the query, where no browser or router tidies a `..` or a slash away.
// Each change names the version that the user saw, so none replaces or deletes what they have not.
import type { Stat, Status, Store } from '@rdcds/client';
import {
  type ClientConfig,
  describeIssue,
  keySchema,
  prefixSchema,
  RdcdsError,
  statusAt,
} from '@rdcds/protocol';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import * as z from 'zod';
import { type Access, type Activity, JOB_KINDS, type Listing } from '../messages.js';
import { askForGrant } from './grant.js';
import { Jobs } from './jobs.js';
import { readOutline } from './outline.js';
import { Transfers } from './transfers.js';

const PAGE_ENTRIES = 200;

const key = keySchema;
const version = z
  .string()
  .regex(/^\d{1,15}$/, 'must be a whole number')
  .transform(Number);
const flag = z.stringbool().optional();

interface Site {
  store: Store;
  config: ClientConfig;
  caught: ReadonlySet<string>;
}

export function addRoutes(app: FastifyInstance, { store, config, caught }: Site): void {
  const { compact = false, verify = 0 } = config;
  let latest: Status | Pick<Status, 'shape'> = { shape: config.shape };
  const transfers = new Transfers(store, (key) => statusAt<Pick<Status, 'shape'>>(latest, key).shape, verify);
  const jobs = new Jobs(store);
  // The only body is an upload's, which is streamed.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));

  // Pages that ask at once share one round of the nodes.
  let asking: Promise<Status> | undefined;
  const status = (): Promise<Status> =>
    (asking ??= store
      .status()
      .then((answer) => (latest = answer))
      .finally(() => {
        asking = undefined;
      }));
  app.get('/api/status', status);
  app.get('/api/access', async (): Promise<Access> => {
    // So that the question goes to a node that is up.
    await status();
    return { ...(await askForGrant(store)), compact, verify };
  });
  app.get('/api/activity', async (): Promise<Activity> => {
    return {
      downloads: transfers.downloads,
      lastTransfer: transfers.last,
      job: jobs.latest,
      caught: [...caught],
    };
  });

  app.get('/api/objects', (request) =>
    listPage(store, queryOf(request, { prefix: prefixSchema, after: prefixSchema.optional(), flat: flag })),
  );
  app.get('/api/object', (request) => statOrNull(store, queryOf(request, { key }).key));
  app.put('/api/object', (request) => {
    const query = queryOf(request, { key, version, compact: flag });
    return transfers.upload(query.key, request.raw, { ifVersion: query.version, compact: query.compact });
  });
  app.delete('/api/object', (request) => {
    const query = queryOf(request, { key, version });
    return store.delete(query.key, { ifVersion: query.version });
  });
  app.post('/api/rename', (request) => {
    const query = queryOf(request, { key, version, to: key });
    return store.rename(query.key, query.to, { ifSourceVersion: query.version, ifVersion: 0 });
  });
  app.get('/api/vector', (request) => readOutline(store, queryOf(request, { key }).key));

  app.post('/api/download', (request) => transfers.offer(queryOf(request, { key }).key));
  app.get('/download', { config: { proof: 'ticket' } }, (request, reply) =>
    transfers.download(queryOf(request, { ticket: z.string() }).ticket, reply),
  );

  app.post('/api/job', async (request) => jobs.start(queryOf(request, { kind: z.enum(JOB_KINDS) }).kind));
  app.delete('/api/job', async () => jobs.stop());
}

function queryOf<T extends z.ZodRawShape>(request: FastifyRequest, fields: T): z.output<z.ZodObject<T>> {
  const result = z.strictObject(fields).safeParse({ ...(request.query as object) });
  if (result.success) return result.data;
  throw new RdcdsError('INVALID_ARGUMENT', `Invalid ${describeIssue(result.error)}.`);
}

async function listPage(
  store: Store,
  { prefix, after, flat }: { prefix: string; after?: string | undefined; flat?: boolean | undefined },
): Promise<Listing> {
  const entries: Listing['entries'] = [];
  const delimiter = flat ? undefined : '/';
  let last = '';
  for await (const entry of store.list({ prefix, after, delimiter, pageSize: PAGE_ENTRIES + 1 })) {
    if (entries.length === PAGE_ENTRIES) return { entries, next: last };
    entries.push(entry);
    last = 'key' in entry ? entry.key : entry.prefix;
  }
  return { entries, next: null };
}

async function statOrNull(store: Store, key: string): Promise<Stat | null> {
  return store.stat(key).catch((error: unknown) => {
    if (error instanceof RdcdsError && error.code === 'NOT_FOUND') return null;
    throw error;
  });
}
