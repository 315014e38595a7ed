// The panel of transfers at the foot of every view.
import type { JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { counted, showBytes, showCount } from '../../wording.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Name, spelt, Text } from '../parts/text.js';
import type { Download } from './downloads.js';
import type { Transfer } from './transfer.js';
import type { Transfers } from './transfers.js';
import { compactOf, type Upload } from './uploads.js';

const SHOWN_TRANSFERS = 50;

/** How each state is shown. Transfers that need the user's attention rank first, so that no long queue hides them. */
const LOOKS: Record<Transfer['state'], { rank: number; tone?: string; word?: string }> = {
  exists: { rank: 0, tone: 'warn', word: 'Exists' },
  failed: { rank: 0, tone: 'bad', word: 'Failed' },
  running: { rank: 1 },
  waiting: { rank: 2, word: 'Waiting' },
  done: { rank: 3, tone: 'good' },
  stopped: { rank: 4, word: 'Not stored' },
  skipped: { rank: 4, word: 'Skipped' },
};

/** A queue is shown in its order, and the rest newest first. */
function inShownOrder(one: Transfer, other: Transfer): number {
  const isQueued = one.state === 'running' || one.state === 'waiting';
  return LOOKS[one.state].rank - LOOKS[other.state].rank || (isQueued ? 1 : -1) * (one.atMs - other.atMs);
}

export function Tray(props: { transfers: Transfers; isCompactByDefault: boolean }): JSX.Element | null {
  const { uploads, downloads, retry, clear } = props.transfers;
  const all = [...uploads.all, ...downloads.all].sort(inShownOrder);
  const shown = all.slice(0, SHOWN_TRANSFERS);
  const list = useRef<HTMLUListElement>(null);
  const newestCallMs = shown[0] && LOOKS[shown[0].state].rank === 0 ? shown[0].atMs : undefined;
  useLayoutEffect(() => {
    if (newestCallMs !== undefined) list.current?.scrollTo(0, 0);
  }, [newestCallMs]);
  if (all.length === 0) return null;

  const inState = (state: Transfer['state']): typeof all => all.filter((one) => one.state === state);
  const [existing, failed, stopped] = [inState('exists'), inState('failed'), inState('stopped')];
  const stored = uploads.all.filter(({ state }) => state === 'done').length;
  return (
    <section class={failed.length > 0 ? 'tray tall' : 'tray'} aria-label="Transfers">
      <div class="summary">
        <header>
          <h2 aria-live="polite">
            {showCount(inState('done').length)} of {counted(all.length, 'transfer')} done
            {(['failed', 'skipped'] as const).map(
              (state) => inState(state).length > 0 && `, ${showCount(inState(state).length)}\u00a0${state}`,
            )}
          </h2>
          {failed.length > 1 && (
            <button type="button" onClick={() => retry(failed)}>
              Retry all
            </button>
          )}
          {uploads.isBusy ? (
            <button type="button" onClick={() => uploads.stop()}>
              Stop uploads
            </button>
          ) : (
            <IconButton name="close" label="Close transfers" onClick={clear} />
          )}
        </header>
        {existing.length > 0 && (
          <div class="notice warn" role="alert">
            <span>
              {existing.length === 1 ? 'This key exists.' : `${showCount(existing.length)} keys exist.`}
            </span>
            <button type="button" onClick={() => uploads.answer(false)}>
              Skip
            </button>
            <button type="button" onClick={() => uploads.answer(true)}>
              Replace
            </button>
          </div>
        )}
        {stopped.length > 0 && !uploads.isBusy && (
          <div class="notice accent" role="status">
            <span>
              Stopped. {counted(stored, 'file')} {stored === 1 ? 'was' : 'were'} stored, and{' '}
              {showCount(uploads.all.length - stored)} not.
            </span>
            <button type="button" onClick={() => retry(stopped)}>
              Resume
            </button>
          </div>
        )}
      </div>
      <ul ref={list}>
        {shown.map((transfer) => (
          <Row
            key={transfer}
            transfer={transfer}
            isCompactByDefault={props.isCompactByDefault}
            onRetry={() => retry([transfer])}
          />
        ))}
        {all.length > shown.length && (
          <li class="caption">And {showCount(all.length - shown.length)} more.</li>
        )}
      </ul>
    </section>
  );
}

function Row(props: {
  transfer: Upload | Download;
  isCompactByDefault: boolean;
  onRetry(): void;
}): JSX.Element {
  const { transfer } = props;
  const { direction, key, state, size, bytes, error } = transfer;
  const { tone, word } = LOOKS[state];
  const amount =
    state === 'done' ? `${showBytes(size)} ${direction}ed` : `${showBytes(bytes)} of ${showBytes(size)}`;
  const effects =
    direction === 'upload' && state === 'exists' && effectsOf(transfer, props.isCompactByDefault);
  return (
    <li class={tone}>
      <Icon name={direction} />
      <Name value={key} />
      {state === 'failed' ? (
        <button type="button" aria-label={`Retry ${spelt(key)}`} onClick={props.onRetry}>
          Retry
        </button>
      ) : (
        <small>{word ?? amount}</small>
      )}
      {state === 'running' && <progress aria-label={key} value={bytes} max={size || 1} />}
      {effects && <p>{effects}</p>}
      {error && (
        <p role="alert">
          <Text value={error} />
        </p>
      )}
    </li>
  );
}

/** What replacing would do, besides changing the bytes. */
function effectsOf(upload: Upload, isCompactByDefault: boolean): string {
  const { existing } = upload;
  if (!existing) return '';
  const willBeCompact = compactOf(upload) ?? isCompactByDefault;
  return [
    existing.compact && (willBeCompact ? 'It stays compact.' : 'It is compact, and becomes plain.'),
    !existing.compact && willBeCompact && 'It is plain, and becomes compact.',
    Object.keys(existing.attributes).length > 0 && 'Its attributes are dropped.',
  ]
    .filter(Boolean)
    .join(' ');
}
