// Files and folders that are dropped anywhere on the page.
import { messageOf } from '@rdcds/protocol';
import { useEffect, useRef, useState } from 'preact/hooks';
import { Failure } from '../requests.js';
import type { Picked } from './uploads.js';

/** Returns whether files are being dragged over the page. Without `onDrop`, a drop does nothing. */
export function useDropping(onDrop: ((files: Promise<Picked[]>) => void) | undefined): boolean {
  const [depth, setDepth] = useState(0);
  const latest = useRef(onDrop);
  latest.current = onDrop;
  useEffect(() => {
    const listening = new AbortController();
    const on = (
      type: 'dragenter' | 'dragleave' | 'dragover' | 'drop',
      handle: (data: DataTransfer) => void,
    ): void =>
      addEventListener(
        type,
        (event) => {
          if (!event.dataTransfer?.types.includes('Files')) return;
          // The browser would otherwise leave the page for the file.
          event.preventDefault();
          handle(event.dataTransfer);
        },
        { signal: listening.signal },
      );
    on('dragenter', () => setDepth((count) => count + 1));
    on('dragleave', () => setDepth((count) => Math.max(0, count - 1)));
    on('dragover', (data) => {
      data.dropEffect = latest.current ? 'copy' : 'none';
    });
    on('drop', (data) => {
      setDepth(0);
      latest.current?.(filesOf(data));
    });
    return () => listening.abort();
  }, []);
  return depth > 0 && onDrop !== undefined;
}

/** Dropped items can be read only during the event, so this takes their entries before its first await. */
async function filesOf({ items }: DataTransfer): Promise<Picked[]> {
  const trees = Array.from(items, (item): Promise<Picked[]> | Picked[] => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    if (entry?.isDirectory) return filesUnder(entry);
    return file ? [[file.name, () => file]] : [];
  });
  return (await Promise.all(trees)).flat();
}

/** A folder that cannot be listed is given as a file that cannot be opened, so that it shows as failed. */
async function filesUnder(entry: FileSystemEntry): Promise<Picked[]> {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) {
    const open = (): Promise<File> =>
      new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject)).catch(
        unreadable,
      );
    return [[path, open]];
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const trees: Picked[][] = [];
  try {
    // A folder comes in batches, of which the last is empty.
    for (;;) {
      const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
        reader.readEntries(resolve, reject),
      );
      if (batch.length === 0) return trees.flat();
      trees.push(...(await Promise.all(batch.map(filesUnder))));
    }
  } catch (error) {
    return [[`${path}/`, () => unreadable(error)]];
  }
}

function unreadable(error: unknown): never {
  throw new Failure('UNREADABLE', `It could not be read. ${messageOf(error)}`);
}
