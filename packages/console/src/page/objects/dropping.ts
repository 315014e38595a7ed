// Files and folders that are dropped anywhere on the page.
import { useEffect, useRef, useState } from 'preact/hooks';

export type Dropped = [path: string, file: File][];

/** Returns whether files are being dragged over the page. Without `onDrop`, a drop is refused. */
export function useDropping(onDrop: ((files: Promise<Dropped>) => void) | undefined): boolean {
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

/** The items can be asked only while the event lasts, so this does that before it first waits. */
async function filesOf({ items }: DataTransfer): Promise<Dropped> {
  const trees = Array.from(items, (item): Promise<Dropped> | Dropped => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    if (entry?.isDirectory) return filesUnder(entry);
    return file ? [[file.name, file]] : [];
  });
  return (await Promise.all(trees)).flat();
}

async function filesUnder(entry: FileSystemEntry): Promise<Dropped> {
  if (entry.isFile) {
    const file = await new Promise<File>((resolve, reject) =>
      (entry as FileSystemFileEntry).file(resolve, reject),
    );
    return [[entry.fullPath.slice(1), file]];
  }
  const reader = (entry as FileSystemDirectoryEntry).createReader();
  const trees: Dropped[] = [];
  // A folder comes in batches, of which the last is empty.
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) =>
      reader.readEntries(resolve, reject),
    );
    if (batch.length === 0) return trees.flat();
    trees.push(...(await Promise.all(batch.map(filesUnder))));
  }
}
