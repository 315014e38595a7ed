// The API that the page calls. Keys are passed in the query, where no browser or router normalises a `..` or a slash.
// Each change names the version that the user saw, so it never replaces or deletes one that they have not seen.
import type { Change, Status, Store } from '@rdcds/client';
import { cachedSettings, putBack } from '@rdcds/client/bulk';
import {
  type ClientConfig,
  describeIssue,
  hasCode,
  isBucketName,
  keySchema,
  prefixSchema,
  RdcdsError,
  unlessNotFound,
} from '@rdcds/protocol';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import * as z from 'zod';
import {
  type Access,
  type Activity,
  JOB_KINDS,
  type Listing,
  TRAIL_SPANS,
  type VersionListing,
} from '../messages.js';
import { countBucket, listBuckets } from './buckets.js';
import { Jobs } from './jobs.js';
import { newestEntries } from './trail.js';
import { Transfers } from './transfers.js';
import { UploadOutcomes } from './upload-outcomes.js';
import { readVectorPlot } from './vector-plot.js';

const PAGE_ENTRIES = 200;
const PAGE_VERSIONS = 20;

const key = keySchema;
const version = z
  .string()
  .regex(/^\d{1,15}$/, 'must be a whole number')
  .transform(Number);
const versionId = z.string().max(16);
const attempt = z.string().max(64);
const bucket = z.string().refine(isBucketName, "must be a bucket's name");
const flag = z.stringbool().optional();

interface ConsoleContext {
  store: Store;
  config: ClientConfig;
  caught: ReadonlySet<string>;
}

export function addRoutes(app: FastifyInstance, { store, config, caught }: ConsoleContext): void {
  const { compact = false, verify = null } = config;
  const transfers = new Transfers(store, verify);
  const outcomes = new UploadOutcomes();
  const jobs = new Jobs(store);
  // The only body is an upload's, which is streamed.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', (_request, _body, done) => done(null));

  // Pages that ask at the same time share one status call to the nodes.
  let asking: Promise<Status> | undefined;
  const status = (): Promise<Status> =>
    (asking ??= store.status().finally(() => {
      asking = undefined;
    }));
  app.get('/api/status', status);
  app.get('/api/access', async (): Promise<Access> => {
    const identity = await store.whoami().catch((error: unknown) => {
      // Nodes of an older release do not say who is calling.
      if (!hasCode(error, 'FORBIDDEN')) throw error;
    });
    return { role: identity?.role ?? null, prefixes: identity?.prefixes ?? [], compact, verify };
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
    listPage(
      store,
      queryOf(request, { prefix: prefixSchema, after: prefixSchema.optional(), flat: flag, deleted: flag }),
    ),
  );
  app.get(
    '/api/object',
    async (request) => (await unlessNotFound(store.stat(queryOf(request, { key }).key))) ?? null,
  );
  app.put('/api/object', (request) => {
    const query = queryOf(request, { key, version, compact: flag, attempt: attempt.optional() });
    const upload = (): Promise<Change> =>
      transfers.upload(query.key, request.raw, { ifVersion: query.version, compact: query.compact });
    return query.attempt === undefined ? upload() : outcomes.track(query.attempt, upload);
  });
  app.post('/api/outcome', (request) => outcomes.wasStored(queryOf(request, { attempt }).attempt));
  app.delete('/api/object', (request) => {
    const query = queryOf(request, { key, version });
    return store.delete(query.key, { ifVersion: query.version });
  });
  app.post('/api/rename', (request) => {
    const query = queryOf(request, { key, version, to: key });
    return store.rename(query.key, query.to, { ifSourceVersion: query.version, ifVersion: 0 });
  });
  app.get('/api/vector', (request) => readVectorPlot(store, queryOf(request, { key }).key));

  app.get('/api/settings', (request) => cachedSettings(store)(queryOf(request, { key }).key));
  app.get('/api/versions', (request) =>
    listVersions(store, queryOf(request, { key, after: versionId.optional() })),
  );
  app.post('/api/restore', (request) => {
    const query = queryOf(request, { key, version, versionId });
    return putBack(store, query.key, query.versionId, { ifVersion: query.version });
  });

  app.get('/api/buckets', (request) =>
    listBuckets(store, queryOf(request, { after: bucket.optional() }).after),
  );
  app.get('/api/usage', (request, reply) =>
    countBucket(store, queryOf(request, { name: bucket, all: flag }), whileWanted(reply)),
  );
  app.get('/api/trail', (request, reply) => {
    const filter = queryOf(request, {
      prefix: prefixSchema,
      exact: z.stringbool(),
      by: z.string().max(100),
      span: z.enum(TRAIL_SPANS),
    });
    return newestEntries(store, filter, whileWanted(reply));
  });

  app.post('/api/download', (request) => {
    const query = queryOf(request, { key, versionId: versionId.optional() });
    return transfers.offer(query.key, query.versionId);
  });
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

/** Aborts when the page hangs up, so that no long listing goes on for nobody. */
function whileWanted({ raw }: FastifyReply): AbortSignal {
  const stopper = new AbortController();
  if (raw.destroyed) stopper.abort();
  raw.once('close', () => stopper.abort());
  return stopper.signal;
}

interface ListQuery {
  prefix: string;
  after?: string | undefined;
  flat?: boolean | undefined;
  /** Also lists the keys that were deleted under versioning, and their folders. */
  deleted?: boolean | undefined;
}

async function listPage(store: Store, { prefix, after, flat, deleted }: ListQuery): Promise<Listing> {
  const entries: Listing['entries'] = [];
  const options = { prefix, after, delimiter: flat ? undefined : '/', pageSize: PAGE_ENTRIES + 1 };
  let last = '';
  for await (const entry of deleted ? store.listVersions(options) : store.list(options)) {
    if ('isLatest' in entry && !entry.isLatest) continue;
    if (entries.length === PAGE_ENTRIES) return { entries, next: last };
    entries.push(entry);
    last = 'key' in entry ? entry.key : entry.prefix;
  }
  return { entries, next: null };
}

async function listVersions(
  store: Store,
  { key, after }: { key: string; after?: string | undefined },
): Promise<VersionListing> {
  const versions: VersionListing['versions'] = [];
  const start = after === undefined ? {} : { after: key, afterVersionId: after };
  for await (const version of store.listVersions({ key, pageSize: PAGE_VERSIONS + 1, ...start })) {
    if (versions.length === PAGE_VERSIONS) return { versions, next: versions.at(-1)?.versionId ?? null };
    versions.push(version);
  }
  return { versions, next: null };
}
