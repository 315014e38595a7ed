// The page's calls to its server.
import type { Change, Stat, Status } from '@rdcds/client';
import type { Access, Activity, Job, JobKind, Listing, Outline, Refused } from '../messages.js';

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

async function ask<T>(method: string, route: string, query: Query = {}): Promise<T> {
  const response = await fetch(addressOf(route, query), { method, headers: { authorization } });
  if (response.ok) return response.json();
  throw refusal(await response.json());
}

export const server = {
  status: () => ask<Status>('GET', 'status'),
  access: () => ask<Access>('GET', 'access'),
  activity: () => ask<Activity>('GET', 'activity'),
  list: (prefix: string, flat: boolean, after?: string) =>
    ask<Listing>('GET', 'objects', { prefix, flat, after }),
  stat: (key: string) => ask<Stat | null>('GET', 'object', { key }),
  outline: (key: string) => ask<Outline>('GET', 'vector', { key }),
  rename: ({ key, version }: Stat, to: string) => ask<Change>('POST', 'rename', { key, version, to }),
  delete: ({ key, version }: Stat) => ask<unknown>('DELETE', 'object', { key, version }),
  startJob: (kind: JobKind) => ask<Job>('POST', 'job', { kind }),
  stopJob: () => ask<Job>('DELETE', 'job'),

  /** The browser streams it to disk by itself. Resolves to its id in the activity. */
  async download(key: string): Promise<number> {
    const { id, url } = await ask<{ id: number; url: string }>('POST', 'download', { key });
    Object.assign(document.createElement('a'), { href: url, download: '' }).click();
    return id;
  },

  /** Not by `fetch`, which tells nothing of an upload's progress. */
  upload(
    file: File,
    query: { key: string; version: number; compact: boolean },
    signal: AbortSignal,
    onProgress: (bytes: number) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const request = new XMLHttpRequest();
      request.open('PUT', addressOf('object', query));
      request.setRequestHeader('authorization', authorization);
      request.setRequestHeader('content-type', 'application/octet-stream');
      request.responseType = 'json';
      request.upload.onprogress = ({ loaded }) => onProgress(loaded);
      signal.addEventListener('abort', () => request.abort());
      request.onloadend = () => {
        if (request.status === 200) resolve();
        else if (request.response) reject(refusal(request.response));
        else reject(new Failure('OFFLINE', 'The file could not be read, or the console has stopped.'));
      };
      request.send(file);
    });
  },
};
