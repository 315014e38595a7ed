// The page's calls to its server.
import type { BucketSettings, Change, Stat, Status, Version } from '@rdcds/client';
import type { UsageCount } from '@rdcds/client/bulk';
import type {
  Access,
  Activity,
  BucketListing,
  Job,
  JobKind,
  Listing,
  Refused,
  TrailFilter,
  TrailListing,
  VectorPlot,
  VersionListing,
} from '../messages.js';

type Query = Record<string, string | number | boolean | undefined>;

const authorization = `Bearer ${encodeURIComponent(new URLSearchParams(location.search).get('token') ?? '')}`;

export class Failure extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function asFailure(error: unknown): Failure {
  return error instanceof Failure
    ? error
    : new Failure('OFFLINE', 'The console does not answer. Is it still running?');
}

function addressOf(route: string, query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)]],
  );
  return `/api/${route}?${new URLSearchParams(given)}`;
}

function refusal({ error }: Refused): Failure {
  return new Failure(error.code, error.message);
}

async function ask<T>(
  method: string,
  route: string,
  query: Query = {},
  signal: AbortSignal | null = null,
): Promise<T> {
  const response = await fetch(addressOf(route, query), { method, signal, headers: { authorization } });
  if (response.ok) return response.json();
  throw refusal(await response.json());
}

export const server = {
  status: () => ask<Status>('GET', 'status'),
  access: () => ask<Access>('GET', 'access'),
  activity: () => ask<Activity>('GET', 'activity'),
  list: (query: { prefix: string; flat: boolean; deleted: boolean; after: string | undefined }) =>
    ask<Listing>('GET', 'objects', query),
  stat: (key: string) => ask<Stat | null>('GET', 'object', { key }),
  plot: (key: string) => ask<VectorPlot>('GET', 'vector', { key }),
  rename: ({ key, version }: Stat, to: string) => ask<Change>('POST', 'rename', { key, version, to }),
  delete: ({ key, version }: Stat) => ask<unknown>('DELETE', 'object', { key, version }),
  settings: (key: string) => ask<BucketSettings>('GET', 'settings', { key }),
  versions: (key: string, after: string | undefined) =>
    ask<VersionListing>('GET', 'versions', { key, after }),
  /** `version` is that of the key's current object, or 0 if it has none. */
  restore: ({ key, versionId }: Version, version: number) =>
    ask<Change>('POST', 'restore', { key, versionId, version }),
  buckets: (after: string | undefined) => ask<BucketListing>('GET', 'buckets', { after }),
  /** One quick count and one full count run at a time, in all tabs, since a browser opens only six connections. */
  usage: async (name: string, all: boolean, signal: AbortSignal): Promise<UsageCount> =>
    navigator.locks.request(all ? 'full count' : 'quick count', { signal }, () =>
      ask<UsageCount>('GET', 'usage', { name, all }, signal),
    ),
  trail: (filter: TrailFilter, signal: AbortSignal) =>
    ask<TrailListing>('GET', 'trail', { ...filter }, signal),
  startJob: (kind: JobKind) => ask<Job>('POST', 'job', { kind }),
  stopJob: () => ask<Job>('DELETE', 'job'),

  /** Starts a download, which the browser streams to disk. Resolves to its id in `Activity.downloads`. */
  async download(key: string, versionId: string | undefined): Promise<number> {
    const { id, url } = await ask<{ id: number; url: string }>('POST', 'download', { key, versionId });
    Object.assign(document.createElement('a'), { href: url, download: '' }).click();
    return id;
  },

  /** Rejects with the reason of `signal` only if that stopped it before anything was stored. */
  async upload(
    file: File,
    query: { key: string; version: number; compact: boolean | undefined },
    signal: AbortSignal,
    onProgress: (bytes: number) => void,
  ): Promise<void> {
    const attempt = crypto.randomUUID();
    const request = await send(addressOf('object', { attempt, ...query }), file, signal, onProgress);
    if (request.status === 200) return;
    if (request.response) throw refusal(request.response);
    // No answer came, but the last byte may have arrived, so ask the server whether the file was stored.
    if (await ask<boolean>('POST', 'outcome', { attempt })) return;
    signal.throwIfAborted();
    throw new Failure('UNREADABLE', 'The file could not be read. If it has changed, choose it again.');
  },
};

/** Uses XMLHttpRequest, since `fetch` does not report an upload's progress. It resolves however the request ends. */
function send(
  address: string,
  file: File,
  signal: AbortSignal,
  onProgress: (bytes: number) => void,
): Promise<XMLHttpRequest> {
  return new Promise((resolve) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open('PUT', address);
    request.setRequestHeader('authorization', authorization);
    request.setRequestHeader('content-type', 'application/octet-stream');
    request.responseType = 'json';
    request.upload.onprogress = ({ loaded }) => onProgress(loaded);
    signal.addEventListener('abort', () => request.abort());
    request.onloadend = () => resolve(request);
    request.send(file);
  });
}
