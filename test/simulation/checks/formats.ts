// An old release would misread anything of a later format. So none may reach it, by a stream or on a disk.

import type { PeerMessage } from '../../../packages/server/src/replication/peer-messages.js';
import { formatOfEntry } from '../../../packages/server/src/replication/proposal.js';
import type { StorageNode } from '../../../packages/server/src/storage-node.js';
import type { Host } from '../world/host.js';
import type { World } from '../world/world.js';

export function checkMessage(world: World, receiver: Host, message: PeerMessage): void {
  const entries = [
    ...('entries' in message ? message.entries.map(({ data }) => data) : []),
    ...('commands' in message ? message.commands : []),
  ];
  const states = 'rows' in message ? message.rows.filter(([key]) => key === 's') : [];
  const format = Math.max(...entries.map(formatOfEntry), ...states.map(([, state]) => state.format ?? 1));
  if (format > receiver.knownFormat)
    world.fail('upgradable', `${receiver.name} was sent format ${format}, which it does not know`);
}

/** Call it as a node starts. */
export function checkLabel(world: World, { name, drive }: Host, { raftLog, catalog }: StorageNode): void {
  let format = catalog.format;
  for (let index = raftLog.base().index + 1; index <= raftLog.lastIndex(); index++)
    format = Math.max(format, formatOfEntry(raftLog.entry(index).data));
  const label = drive.image.format;
  if (format > label)
    world.fail('upgradable', `the disk of ${name} holds format ${format}, and is labelled ${label}`);
}
