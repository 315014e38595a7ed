// The transfers of this page. They go on in every view.
import { useEffect, useState } from 'preact/hooks';
import type { Download as Report } from '../../messages.js';
import { type Download, Downloads } from './downloads.js';
import { type Upload, Uploads } from './uploads.js';

export interface Transfers {
  uploads: Uploads;
  downloads: Downloads;
  retry(transfers: readonly (Upload | Download)[]): void;
  /** Empties the list. Running downloads go on, since only the browser can stop them. */
  clear(): void;
}

export function useTransfers(reports: readonly Report[], onChange: () => void): Transfers {
  const [, setTicks] = useState(0);
  const redraw = (): void => setTicks((ticks) => ticks + 1);
  const [uploads] = useState(() => new Uploads(redraw, onChange));
  const [downloads] = useState(() => new Downloads(redraw, onChange));
  downloads.follow(reports);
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
    retry(transfers) {
      uploads.restart(transfers.filter((one) => one.direction === 'upload'));
      for (const one of transfers) if (one.direction === 'download') void downloads.start(one);
    },
    clear() {
      uploads.all = [];
      downloads.all = [];
      redraw();
    },
  };
}
