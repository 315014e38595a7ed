import { type ChangeCommand, pack, unpack } from '@rdcds/protocol';
import { type LogCommand, RUN_FORMAT, type RunRow } from '../catalog/entries.js';

/** A log entry's data. The id tells its proposer whom to answer. */
export interface Proposal {
  id: number;
  time: number;
  command: LogCommand;
}

/** Every node reads every change, so its fields go by position. */
type ChangeRow = [
  key: string,
  id: string,
  generated: boolean,
  attempt: string,
  epoch: number,
  ifVersion: number | null,
  operation: ChangeCommand['operation'],
  secrecy: number,
  runs: RunRow[],
];

export function encodeProposal({ id, time, command }: Proposal): Uint8Array {
  // A copy, or the log would hold on to all of the packer's buffer.
  return Buffer.from(pack([id, time, command.type === 'change' ? rowOf(command) : command]));
}

/** A leader's first entry is empty. */
export function decodeProposal(data: Uint8Array): Proposal {
  if (data.length === 0) return { id: -1, time: 0, command: { type: 'mark' } };
  const [id, time, command] = unpack(data) as [number, number, LogCommand | ChangeRow];
  return { id, time, command: Array.isArray(command) ? changeOf(command) : command };
}

function rowOf(change: ChangeCommand): ChangeRow {
  const { key, id, generated, attempt, epoch, ifVersion, operation, secrecy, runs } = change;
  return [key, id, generated, attempt, epoch, ifVersion, operation, secrecy, runs.map(RUN_FORMAT.toRow)];
}

function changeOf(row: ChangeRow): ChangeCommand {
  const [key, id, generated, attempt, epoch, ifVersion, operation, secrecy] = row;
  const runs = row[8].map(RUN_FORMAT.fromRow);
  return { type: 'change', key, id, generated, attempt, epoch, ifVersion, operation, secrecy, runs };
}
