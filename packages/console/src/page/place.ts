// The view, folder and page that the user is on. They are kept after the `#`, so that Back, reloads and new tabs work.
import { useEffect, useState } from 'preact/hooks';
import { TRAIL_SPANS, type TrailFilter } from '../messages.js';

export const VIEWS = ['cluster', 'objects', 'buckets', 'trail', 'planner'] as const;
export type View = (typeof VIEWS)[number];

/** One page of a folder, or of a search in it. */
export interface ListPlace {
  folder: string;
  /** If it is not empty, all keys that start with the folder and this text are listed, in the folders below too. */
  search: string;
  /** The page's number, from 1. It is only for display: `after` says where the page begins. */
  page: number;
  after: string | undefined;
}

export interface Place extends Omit<ListPlace, 'folder'> {
  view: View;
  /** Undefined means the top folder that the credential can see. */
  folder: string | undefined;
  filter: TrailFilter;
}

export function linkTo(view: View, { folder, search, page, after }: Partial<ListPlace> = {}): string {
  const query = new URLSearchParams({
    ...(folder !== undefined && view === 'objects' && { folder }),
    ...(search && { search }),
    ...(after !== undefined && { page: String(page), after }),
  });
  return query.size > 0 ? `#${view}?${query}` : `#${view}`;
}

export function linkToTrail({ prefix, exact, by, span = 'day' }: Partial<TrailFilter>): string {
  const query = {
    ...(prefix && { prefix }),
    ...(prefix && exact && { exact: '1' }),
    ...(by && { by }),
    span,
  };
  return `#trail?${new URLSearchParams(query)}`;
}

/** It spans all that is kept, since a key's last change may be long ago. */
export function linkToKeyTrail(key: string): string {
  return linkToTrail({ prefix: key, exact: true, span: 'all' });
}

/** Goes to `link` without adding to the history, so that Back does not step through each letter of a search. */
export function replacePlace(link: string): void {
  history.replaceState(null, '', link);
  dispatchEvent(new Event('hashchange'));
}

function currentPlace(): Place {
  const [name, rest] = location.hash.slice(1).split('?');
  const query = new URLSearchParams(rest);
  const after = query.get('after') ?? undefined;
  return {
    view: VIEWS.find((candidate) => candidate === name) ?? 'cluster',
    folder: query.get('folder') ?? undefined,
    search: query.get('search') ?? '',
    page: after === undefined ? 1 : Math.max(2, Number.parseInt(query.get('page') ?? '', 10) || 2),
    after,
    filter: {
      prefix: query.get('prefix') ?? '',
      exact: query.has('exact'),
      by: query.get('by') ?? '',
      span: TRAIL_SPANS.find((span) => span === query.get('span')) ?? 'day',
    },
  };
}

export function usePlace(): Place {
  const [place, setPlace] = useState(currentPlace);
  useEffect(() => {
    const follow = (): void => setPlace(currentPlace());
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  // A browser keeps its scroll position when only the part after the `#` changes.
  useEffect(() => void scrollTo(0, 0), [place.view, place.folder, place.after]);
  return place;
}
