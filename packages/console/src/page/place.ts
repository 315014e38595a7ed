// Where the user is. It is kept after the `#`, so that Back, reloading and new tabs all work.
import { useEffect, useState } from 'preact/hooks';

export const VIEWS = ['cluster', 'objects', 'planner'] as const;
export type View = (typeof VIEWS)[number];

export interface Place {
  view: View;
  /** Undefined for the first that the credential can see. */
  folder: string | undefined;
}

export function linkTo(view: View, folder?: string): string {
  return folder === undefined ? `#${view}` : `#${view}?${new URLSearchParams({ folder })}`;
}

function currentPlace(): Place {
  const [name, query] = location.hash.slice(1).split('?');
  const view = VIEWS.find((candidate) => candidate === name) ?? 'cluster';
  return { view, folder: new URLSearchParams(query).get('folder') ?? undefined };
}

export function usePlace(): Place {
  const [place, setPlace] = useState(currentPlace);
  useEffect(() => {
    const follow = (): void => setPlace(currentPlace());
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return place;
}
