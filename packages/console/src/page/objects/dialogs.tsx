import type { Stat, Version } from '@rdcds/client';
import type { JSX } from 'preact';
import { untilAnswered, useAnswer } from '../answers.js';
import { Dialog } from '../parts/dialog.js';
import { Name } from '../parts/text.js';
import { linkTo } from '../place.js';
import { Failure, server } from '../requests.js';
import { showVersionTime } from './versions.js';

/** As in a path, a leading slash means the top level, and a final one names a folder to move the key into. */
function newKeyOf(key: string, typed: string): string {
  // A key that really starts with a slash can still be renamed where it is.
  const path = key.startsWith('/') && typed !== '/' ? typed : typed.replace(/^\/+/, '');
  return typed.endsWith('/') ? path + key.slice(key.lastIndexOf('/') + 1) : path;
}

export function RenameDialog(props: { stat: Stat; onDone(to: string): void; onClose(): void }): JSX.Element {
  const { stat, onDone, onClose } = props;
  async function rename(fields: FormData): Promise<void> {
    const typed = String(fields.get('to'));
    const to = newKeyOf(stat.key, typed);
    // A text box drops the line breaks of a key, which must not count as a rename.
    if (to === stat.key || typed === stat.key.replace(/[\r\n]/g, '')) return;
    if (await server.stat(to))
      throw new Failure('CONFLICT', 'That key exists. Choose another, or delete it first.');
    await server.rename(stat, to);
    onDone(to);
  }
  return (
    <Dialog title="Rename" action="Rename" onSubmit={rename} onClose={onClose}>
      <label class="field">
        New key
        <input
          name="to"
          required
          spellcheck={false}
          autocomplete="off"
          defaultValue={stat.key}
          onFocus={({ currentTarget }) =>
            currentTarget.setSelectionRange(stat.key.lastIndexOf('/') + 1, stat.key.length)
          }
        />
      </label>
    </Dialog>
  );
}

export function DeleteDialog(props: { stat: Stat; onDone(): void; onClose(): void }): JSX.Element {
  const { stat, onDone, onClose } = props;
  const settings = useAnswer(() => server.settings(stat.key), [stat.key], untilAnswered).value;
  // While versioning is not on, the delete marker takes the place of the version that was stored without it.
  const isKept = settings?.versioning === 'on' || (stat.versionId ?? 'null') !== 'null';
  return (
    <Dialog
      title={isKept || !settings ? 'Delete?' : 'Delete for good?'}
      action="Delete"
      isDestructive
      onSubmit={() => server.delete(stat).then(onDone)}
      onClose={onClose}
    >
      <p>
        <Name value={stat.key} />
      </p>
      {isKept && settings && (
        <p class="caption">
          It is kept as a version, which “Show deleted” finds.
          {settings.versioning !== 'on' &&
            ' But versioning is suspended, so a version of this key that was stored without it is lost for good.'}
        </p>
      )}
    </Dialog>
  );
}

export function RestoreDialog(props: {
  version: Version;
  /** The key's object as the user saw it. */
  current: Stat | null | undefined;
  onDone(): void;
  onClose(): void;
}): JSX.Element {
  const { version, current, onDone, onClose } = props;
  return (
    <Dialog
      title="Put this version back?"
      action="Put back"
      onSubmit={() => server.restore(version, current?.version ?? 0).then(onDone)}
      onClose={onClose}
    >
      <p>
        <Name value={version.key} />, as of {showVersionTime(version)}
      </p>
      <p class="caption">It becomes a new version, and every other version is kept.</p>
    </Dialog>
  );
}

export function FolderDialog({ parent, onClose }: { parent: string; onClose(): void }): JSX.Element {
  async function open(fields: FormData): Promise<void> {
    const name = String(fields.get('name')).replace(/^\/+|\/+$/g, '');
    if (name === '') throw new Failure('INVALID_ARGUMENT', 'A name needs more than slashes.');
    location.hash = linkTo('objects', { folder: `${parent}${name}/` });
  }
  return (
    <Dialog title="New folder" action="Open" onSubmit={open} onClose={onClose}>
      <label class="field">
        Name
        <input name="name" required spellcheck={false} autocomplete="off" />
      </label>
      <p class="caption">A folder is the start of its keys, so it lasts once you upload to it.</p>
    </Dialog>
  );
}
