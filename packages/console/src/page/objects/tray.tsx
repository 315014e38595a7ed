// The transfers of this page. They go on, and stay in sight, in every view.
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Download } from '../../messages.js';
import { counted, showBytes, showCount } from '../../wording.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Text } from '../parts/text.js';
import { server } from '../requests.js';
import { type Upload, Uploads } from './uploads.js';

const SHOWN_UPLOADS = 50;

export interface Transfers {
  uploads: Uploads;
  downloadIds: readonly number[];
  download(key: string): Promise<void>;
  /** Forgets all, and stops the uploads. Downloads are the browser's to stop. */
  clear(): void;
}

export function useTransfers(onChange: () => void): Transfers {
  const [, setTicks] = useState(0);
  const [downloadIds, setDownloadIds] = useState<number[]>([]);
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
    downloadIds,
    async download(key) {
      const id = await server.download(key);
      setDownloadIds((ids) => [...ids, id]);
      onChange();
    },
    clear() {
      uploads.remove(() => true);
      setDownloadIds([]);
    },
  };
}

export function Tray(props: { transfers: Transfers; downloads: Download[] }): JSX.Element | null {
  const { uploads, downloadIds, clear } = props.transfers;
  // The server forgets all but the last few, which must still count here.
  const [seen] = useState(() => new Map<number, Download>());
  for (const download of props.downloads)
    if (downloadIds.includes(download.id)) seen.set(download.id, download);
  const downloads = downloadIds.flatMap((id) => seen.get(id) ?? []);
  const all = [...uploads.all, ...downloads];
  if (all.length === 0) return null;
  const inState = (state: Upload['state']): Upload[] =>
    uploads.all.filter((upload) => upload.state === state);
  const existing = inState('exists');
  const shown = (['failed', 'running', 'exists', 'waiting', 'done'] as const)
    .flatMap((state) => (state === 'done' ? inState(state).reverse() : inState(state)))
    .slice(0, SHOWN_UPLOADS);
  const count = (state: Upload['state']): number => all.filter((one) => one.state === state).length;
  return (
    <section class="card tray" aria-label="Transfers">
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
        {downloads.toReversed().map((download) => (
          <Row key={download.id} direction="download" transfer={download} size={download.size} />
        ))}
        {shown.map((upload) => (
          <Row key={upload} direction="upload" transfer={upload} size={upload.file.size} />
        ))}
      </ul>
    </section>
  );
}

function Row(props: {
  direction: 'upload' | 'download';
  transfer: Upload | Download;
  size: number;
}): JSX.Element {
  const { direction, size } = props;
  const { key, state, bytes, error } = props.transfer;
  const words = {
    waiting: 'Waiting',
    exists: 'Exists',
    running: `${showBytes(bytes)} of ${showBytes(size)}`,
    done: showBytes(size),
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
