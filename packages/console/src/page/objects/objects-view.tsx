import type { Stat } from '@rdcds/client';
import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Access } from '../../messages.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Text } from '../parts/text.js';
import { linkTo } from '../place.js';
import { asFailure } from '../requests.js';
import { may, rolesFor } from '../rights.js';
import { Details } from './details.js';
import { DeleteDialog, FolderDialog, RenameDialog } from './dialogs.js';
import { type Dropped, useDropping } from './dropping.js';
import { type Actions, Entries } from './entries.js';
import type { Transfers } from './tray.js';

interface Props {
  access: Access | undefined;
  folder: string;
  /** Groups may differ in shape, so it goes by the key. */
  fullSecrecyAt(key: string): number;
  revision: number;
  transfers: Transfers;
  onChange(): void;
  /** Shown beside the objects. */
  children: ComponentChildren;
}

export function ObjectsView(props: Props): JSX.Element {
  const { access, folder } = props;
  const [compact, setCompact] = useState<boolean>();
  if (!may(access, 'read')) {
    return (
      <p class="card empty">
        This config has the role {access?.role}. To see objects takes the role {rolesFor('read')}.
      </p>
    );
  }
  // Another folder starts afresh, with no search and nothing chosen.
  return (
    <Folder key={folder} {...props} compact={compact ?? access?.compact ?? false} onCompact={setCompact} />
  );
}

function Folder(props: Props & { compact: boolean; onCompact(compact: boolean): void }): JSX.Element {
  const { access, folder, fullSecrecyAt, revision, transfers, onChange, compact } = props;
  const [search, setSearch] = useState('');
  const [chosen, setChosen] = useState<string>();
  const [dialog, setDialog] = useState<JSX.Element>();
  const [failure, setFailure] = useState<{ message: string }>();
  const picker = useRef<HTMLInputElement>(null);
  const mayWrite = may(access, 'write');
  const onClose = (): void => setDialog(undefined);

  function upload(files: Dropped): void {
    setFailure(undefined);
    transfers.uploads.add(
      files.map(([path, file]) => [folder + path, file]),
      compact,
    );
  }
  function drop(files: Promise<Dropped>): void {
    files.then(upload, (error: Error) => setFailure({ message: `Nothing was uploaded. ${error.message}` }));
  }
  function pick({ currentTarget: input }: { currentTarget: HTMLInputElement }): void {
    upload(Array.from(input.files ?? [], (file) => [file.name, file]));
    input.value = '';
  }
  function replaced({ key }: Stat, by?: string): void {
    if (chosen === key) setChosen(by);
    onChange();
  }
  const isDragging = useDropping(mayWrite ? drop : undefined);
  const actions: Actions = {
    choose: ({ key }) => setChosen(key === chosen ? undefined : key),
    download({ key }) {
      setFailure(undefined);
      transfers.download(key).catch((error: unknown) => setFailure(asFailure(error)));
    },
    ...(mayWrite && {
      rename: (stat) =>
        setDialog(<RenameDialog stat={stat} onDone={(to) => replaced(stat, to)} onClose={onClose} />),
      delete: (stat) =>
        setDialog(<DeleteDialog stat={stat} onDone={() => replaced(stat)} onClose={onClose} />),
    }),
  };

  return (
    <div class="stack">
      <Trail folder={folder} />
      {failure && <Notice failure={failure} />}
      <div class="beside">
        <section class="card browser" aria-label="Objects">
          <div class="toolbar">
            <label class="search">
              <Icon name="search" />
              <input
                type="search"
                aria-label="Search by prefix"
                placeholder="Search by prefix"
                spellcheck={false}
                value={search}
                onInput={({ currentTarget }) => setSearch(currentTarget.value)}
              />
            </label>
            <IconButton name="reload" label="List again" onClick={onChange} />
            {mayWrite && (
              <div class="buttons">
                <label
                  class="choice"
                  title="Hide new objects under AES-256 in place of noise, in far less space"
                >
                  <input type="checkbox" checked={compact} onChange={() => props.onCompact(!compact)} />
                  Compact
                </label>
                <button
                  type="button"
                  onClick={() => setDialog(<FolderDialog parent={folder} onClose={onClose} />)}
                >
                  New folder
                </button>
                <button type="button" class="primary" onClick={() => picker.current?.click()}>
                  <Icon name="upload" />
                  Upload
                </button>
                <input ref={picker} type="file" multiple hidden onChange={pick} />
              </div>
            )}
          </div>
          <Entries
            folder={folder}
            search={search}
            revision={revision}
            chosen={chosen}
            fullSecrecyAt={fullSecrecyAt}
            actions={actions}
          />
          {mayWrite && <p class="hint">Drop files or folders anywhere to upload them here.</p>}
        </section>
        <aside class="stack">
          {chosen !== undefined && (
            <Details
              key={chosen}
              objectKey={chosen}
              fullSecrecy={fullSecrecyAt(chosen)}
              revision={revision}
              onClose={() => setChosen(undefined)}
            />
          )}
          {props.children}
        </aside>
      </div>
      {dialog}
      {isDragging && (
        <div class="dropping">
          <p>
            <Icon name="upload" />
            <Text value={folder ? `Upload to ${folder}` : 'Upload'} />
          </p>
        </div>
      )}
    </div>
  );
}

function Trail({ folder }: { folder: string }): JSX.Element {
  const steps = Array.from(folder.matchAll(/([^/]*)\/|[^/]+$/g), ({ 0: whole, 1: name = whole, index }) => ({
    name: name || '/',
    path: folder.slice(0, index + whole.length),
  }));
  // The link that led here is gone, and the keyboard's place with it.
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    if (document.activeElement === document.body) heading.current?.focus();
  }, []);
  return (
    <h1 ref={heading} class="trail" tabIndex={-1}>
      {[{ name: 'Objects', path: '' }, ...steps].map(({ name, path }) => (
        <a key={path} href={linkTo('objects', path)} aria-current={path === folder ? 'location' : undefined}>
          <Text value={name} />
        </a>
      ))}
    </h1>
  );
}
