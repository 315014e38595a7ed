// The transfers of this page. They go on, and stay in sight, in every view.
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Download } from '../../messages.js';
import { counted, showBytes, showCount } from '../../wording.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Text } from '../parts/text.js';
import { server } from '../requests.js';
import { type Upload, Uploads } from './uploads.js';

const SHOWN_TRANSFERS = 50;
/** What needs the user comes first, so that no long queue hides it. */
const ORDER = ['exists', 'failed', 'running', 'waiting', 'done'] as const;

type Transfer = Upload | (Download & { askedMs: number });

export interface Transfers {
  uploads: Uploads;
  downloads: readonly { id: number; askedMs: number }[];
  download(key: string): Promise<void>;
  /** Forgets all, and stops the uploads. Downloads are the browser's to stop. */
  clear(): void;
}

export function useTransfers(onChange: () => void): Transfers {
  const [, setTicks] = useState(0);
  const [downloads, setDownloads] = useState<Transfers['downloads']>([]);
  const [uploads] = useState(() => new Uploads(() => setTicks((ticks) => ticks + 1), onChange));
  useEffect(() => {
    const hold = (event: Event): void => {
      if (uploads.isBusy) event.preventDefault();
    };
    addEventListener('beforeunload', hold);
    return () => removeEventListener('beforeunload', hold);
  }, [uploads]);
  return {
    uploads,
    downloads,
    async download(key) {
      const askedMs = performance.now();
      const id = await server.download(key);
      setDownloads((earlier) => [...earlier, { id, askedMs }]);
      onChange();
    },
    clear() {
      uploads.remove(() => true);
      setDownloads([]);
    },
  };
}

export function Tray(props: { transfers: Transfers; downloads: Download[] }): JSX.Element | null {
  const { uploads, downloads, clear } = props.transfers;
  // The server forgets all but the last few, which must still count here.
  const [seen] = useState(() => new Map<number, Download>());
  for (const download of props.downloads)
    if (downloads.some(({ id }) => id === download.id)) seen.set(download.id, download);
  const all: Transfer[] = [
    ...uploads.all,
    ...downloads.flatMap(({ id, askedMs }) => {
      const download = seen.get(id);
      return download ? { askedMs, ...download } : [];
    }),
  ].sort((one, other) => one.askedMs - other.askedMs);
  if (all.length === 0) return null;
  const inState = (state: Transfer['state']): Transfer[] => all.filter((one) => one.state === state);
  const count = (state: Transfer['state']): number => inState(state).length;
  const existing = inState('exists');
  const shown = ORDER.flatMap((state) =>
    state === 'done' ? inState(state).reverse() : inState(state),
  ).slice(0, SHOWN_TRANSFERS);
  return (
    <section class="tray" aria-label="Transfers">
      <header>
        <h2 aria-live="polite">
          {showCount(count('done'))} of {counted(all.length, 'transfer')} done
          {count('failed') > 0 && `, ${showCount(count('failed'))} failed`}
        </h2>
        {uploads.isBusy ? (
          <button type="button" onClick={clear}>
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
          <button type="button" onClick={() => uploads.remove(({ state }) => state === 'exists')}>
            Skip
          </button>
          <button type="button" onClick={() => uploads.replaceExisting()}>
            Replace
          </button>
        </div>
      )}
      <ul>
        {shown.map((transfer) => (
          <Row key={'id' in transfer ? transfer.id : transfer} transfer={transfer} />
        ))}
        {all.length > shown.length && (
          <li class="caption">And {showCount(all.length - shown.length)} more.</li>
        )}
      </ul>
    </section>
  );
}

function Row({ transfer }: { transfer: Transfer }): JSX.Element {
  const { key, state, bytes, error } = transfer;
  const direction = 'file' in transfer ? 'upload' : 'download';
  const { size } = 'file' in transfer ? transfer.file : transfer;
  const words = {
    waiting: 'Waiting',
    exists: 'Exists',
    running: `${showBytes(bytes)} of ${showBytes(size)}`,
    done: `${showBytes(size)} ${direction}ed`,
    failed: 'Failed',
  };
  return (
    <li class={{ done: 'good', failed: 'bad', exists: 'warn', waiting: '', running: '' }[state]}>
      <Icon name={direction} />
      <Text value={key} />
      <small>{words[state]}</small>
      {state === 'running' && <progress aria-label={key} value={bytes} max={size || 1} />}
      {error && (
        <p role="alert">
          <Text value={error} />
        </p>
      )}
    </li>
  );
}
