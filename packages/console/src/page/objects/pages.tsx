import type { JSX } from 'preact';
import { type ListPlace, linkTo, type View } from '../place.js';
import { useSessionState } from '../session-state.js';

/** `next` is the `after` of the following page, if there is one. */
export function Pages({
  view,
  place,
  next,
}: {
  view: View;
  place: ListPlace;
  next: string | null;
}): JSX.Element | null {
  const { folder, search, page, after } = place;
  // Keys can be listed only forwards. For the Previous link, remember where each page began, by its number.
  const [kept, keep] = useSessionState<{ listing: string; afters: Record<number, string> }>('pages');
  const listing = linkTo(view, { folder, search });
  const afters = kept?.listing === listing && kept.afters[page] === after ? kept.afters : {};
  const before = afters[page - 1];
  if (next === null && after === undefined) return null;

  function turnTo(page: number, after: string | undefined): void {
    location.hash = linkTo(view, { folder, search, page, after });
  }
  function turnForward(next: string): void {
    keep({ listing, afters: { ...afters, ...(after !== undefined && { [page]: after }), [page + 1]: next } });
    turnTo(page + 1, next);
  }
  return (
    <nav class="pages" aria-label="Pages">
      <button type="button" disabled={after === undefined} onClick={() => turnTo(page - 1, before)}>
        {page > 2 && before === undefined ? 'First' : 'Previous'}
      </button>
      Page {page}
      <button type="button" disabled={next === null} onClick={() => next !== null && turnForward(next)}>
        Next
      </button>
    </nav>
  );
}
