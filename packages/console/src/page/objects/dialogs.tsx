import type { Stat } from '@rdcds/client';
import type { JSX } from 'preact';
import { Dialog } from '../parts/dialog.js';
import { Text } from '../parts/text.js';
import { linkTo } from '../place.js';
import { Failure, server } from '../requests.js';

export function RenameDialog(props: { stat: Stat; onDone(to: string): void; onClose(): void }): JSX.Element {
  const { stat, onDone, onClose } = props;
  async function rename(fields: FormData): Promise<void> {
    const typed = String(fields.get('to'));
    // As for `mv`, a slash at the end names the folder to move it into.
    const to = typed.endsWith('/') ? typed + stat.key.slice(stat.key.lastIndexOf('/') + 1) : typed;
    // A text box drops line breaks, which is no edit of the user's.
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
  return (
    <Dialog
      title="Delete for good?"
      action="Delete"
      isDestructive
      onSubmit={() => server.delete(stat).then(onDone)}
      onClose={onClose}
    >
      <p>
        <Text value={stat.key} />
      </p>
    </Dialog>
  );
}

export function FolderDialog({ parent, onClose }: { parent: string; onClose(): void }): JSX.Element {
  async function open(fields: FormData): Promise<void> {
    location.hash = linkTo('objects', parent + String(fields.get('name')).replace(/\/?$/, '/'));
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
