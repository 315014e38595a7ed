import type { Stat, Version } from '@rdcds/client';
import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Access } from '../../messages.js';
import { Icon, IconButton } from '../parts/icon.js';
import { NeedsRole } from '../parts/notice.js';
import { Name, Names } from '../parts/text.js';
import { type ListPlace, linkTo, replacePlace } from '../place.js';
import { covers, may } from '../rights.js';
import { useSessionState } from '../session-state.js';
import type { Picked } from '../transfers/uploads.js';
import { Details, useInspected } from './details.js';
import { DeleteDialog, FolderDialog, RenameDialog, RestoreDialog } from './dialogs.js';
import { type Actions, Entries } from './entries.js';
import { Versions } from './versions.js';

interface Props {
  access: Access | undefined;
  place: ListPlace;
  /** It takes the key because groups may differ in shape. */
  fullSecrecyAt(key: string): number;
  /** The store holds earlier versions or delete markers. Without any, the page does not speak of them. */
  hasVersions: boolean;
  revision: number;
  compact: boolean;
  onCompact(compact: boolean): void;
  onUpload(files: Picked[]): void;
  onDownload(stat: Stat, versionId?: string): void;
  onChange(): void;
  /** Shown beside the objects. */
  children: ComponentChildren;
}

export function ObjectsView(props: Props): JSX.Element {
  const { access, place } = props;
  if (!may(access, 'read')) return <NeedsRole access={access} action="read" toSee="objects" />;
  // The `key` resets the component for each folder, so that nothing stays selected.
  return <Folder key={place.folder} {...props} />;
}

function Folder(props: Props): JSX.Element {
  const { access, place, fullSecrecyAt, hasVersions, revision, onChange, compact } = props;
  const { folder, search } = place;
  const [chosen, setChosen] = useState<string>();
  const inspected = useInspected(chosen, revision);
  const [dialog, setDialog] = useState<JSX.Element>();
  const [showsDeleted = false, setShowsDeleted] = useSessionState<boolean>('deleted');
  const mayWrite = may(access, 'write');
  const onClose = (): void => setDialog(undefined);

  function replaced({ key }: Stat, by?: string): void {
    if (chosen === key) setChosen(by);
    onChange();
  }
  function restore(version: Version): void {
    setDialog(
      <RestoreDialog version={version} current={inspected?.stat} onDone={onChange} onClose={onClose} />,
    );
  }
  const actions: Actions = {
    choose: ({ key }) => setChosen(key === chosen ? undefined : key),
    download: props.onDownload,
    ...(mayWrite && {
      rename: (stat) =>
        setDialog(<RenameDialog stat={stat} onDone={(to) => replaced(stat, to)} onClose={onClose} />),
      delete: (stat) =>
        setDialog(<DeleteDialog stat={stat} onDone={() => replaced(stat)} onClose={onClose} />),
    }),
  };

  return (
    <div class="stack">
      <Breadcrumbs folder={folder} />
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
                onInput={({ currentTarget }) =>
                  replacePlace(linkTo('objects', { folder, search: currentTarget.value }))
                }
              />
            </label>
            <IconButton name="reload" label="List again" onClick={onChange} />
            {hasVersions && (
              <label class="choice">
                <input
                  type="checkbox"
                  checked={showsDeleted}
                  onChange={() => setShowsDeleted(!showsDeleted)}
                />
                Show deleted
              </label>
            )}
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
                <Picker takesFolder onPick={props.onUpload} />
                <Picker onPick={props.onUpload} />
              </div>
            )}
          </div>
          <Entries
            key={place.after}
            place={place}
            showsDeleted={hasVersions && showsDeleted}
            revision={revision}
            inspected={inspected}
            fullSecrecyAt={fullSecrecyAt}
            actions={actions}
          />
          {mayWrite && (
            <p class="hint">
              {covers(access, folder) ? (
                'Drop files or folders anywhere to upload them here.'
              ) : (
                <span>
                  A key that you upload must start with one of: <Names values={access?.prefixes ?? []} />
                </span>
              )}
            </p>
          )}
        </section>
        <aside class="stack">
          {inspected && (
            <Details
              key={inspected.key}
              inspected={inspected}
              fullSecrecy={fullSecrecyAt(inspected.key)}
              linksToTrail={may(access, 'audit')}
              onClose={() => setChosen(undefined)}
            >
              {hasVersions && (
                <Versions
                  revision={revision}
                  objectKey={inspected.key}
                  onDownload={(version) => props.onDownload(version, version.versionId)}
                  onRestore={mayWrite ? restore : undefined}
                />
              )}
            </Details>
          )}
          {props.children}
        </aside>
      </div>
      {dialog}
    </div>
  );
}

function Picker({
  takesFolder,
  onPick,
}: {
  takesFolder?: boolean;
  onPick(files: Picked[]): void;
}): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  function open(): void {
    if (!input.current) return;
    input.current.webkitdirectory = Boolean(takesFolder);
    input.current.click();
  }
  function pick({ currentTarget }: { currentTarget: HTMLInputElement }): void {
    onPick(
      Array.from(currentTarget.files ?? [], (file) => [file.webkitRelativePath || file.name, () => file]),
    );
    currentTarget.value = '';
  }
  return (
    <>
      <button type="button" class={takesFolder ? '' : 'primary'} onClick={open}>
        <Icon name={takesFolder ? 'folder' : 'upload'} />
        {takesFolder ? 'Upload folder' : 'Upload'}
      </button>
      <input ref={input} type="file" multiple hidden onChange={pick} />
    </>
  );
}

function Breadcrumbs({ folder }: { folder: string }): JSX.Element {
  const steps = Array.from(folder.matchAll(/([^/]*)\/|[^/]+$/g), ({ 0: whole, 1: name = whole, index }) => ({
    name: name || '/',
    path: folder.slice(0, index + whole.length),
  }));
  // The link that opened this folder is gone, so the heading takes the keyboard's focus.
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    if (document.activeElement === document.body) heading.current?.focus();
  }, []);
  return (
    <h1 ref={heading} class="breadcrumbs" tabIndex={-1}>
      {[{ name: 'Objects', path: '' }, ...steps].map(({ name, path }) => (
        <a
          key={path}
          href={linkTo('objects', { folder: path })}
          aria-current={path === folder ? 'location' : undefined}
        >
          <Name value={name} />
        </a>
      ))}
    </h1>
  );
}
