// The data of a log entry. Every node must make the same of it, or the catalog forks. So an entry of a later
// format, or with a command that this release does not have, stops the node and is never skipped.
import {
  type ChangeCommand,
  type ChangeExtras,
  changeExtrasSchema,
  compiled,
  extrasOfChange,
  FIRST_FORMAT,
  formatOf,
  operationSchema,
  pack,
  unpack,
} from '@rdcds/protocol';
import * as z from 'zod';
import { type LogCommand, logCommandSchema, RUN_FORM, type RunRow } from '../catalog/entries.js';
import { unknownFormat } from '../storage/failures.js';

/** MessagePack's mark for a list of four. An entry of format 1 has no tag, and is a list of three. */
const TAGGED = 0x94;
const MARK: LogCommand = { type: 'mark' };

const TYPES = new Set<unknown>(logCommandSchema.options.map(({ shape }) => shape.type.value));
const KINDS = new Set<unknown>(operationSchema.options.map(({ shape }) => shape.kind.value));

/** The id tells its proposer whom to answer. */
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
  extras?: ChangeExtras,
];

const unchecked = z.unknown();
const changeRowSchema = z.tuple([
  unchecked,
  unchecked,
  unchecked,
  unchecked,
  unchecked,
  unchecked,
  z.object({ kind: unchecked }),
  unchecked,
  z.array(RUN_FORM.schema),
  z.partialRecord(changeExtrasSchema.keyof(), unchecked).optional(),
]);
const entrySchema = z.tuple([
  z.number(),
  z.number(),
  z.union([changeRowSchema, z.object({ type: unchecked })]),
]);

export function encodeProposal({ id, time, command }: Proposal): Uint8Array {
  const format = formatOfCommand(command);
  const fields = [id, time, command.type === 'change' ? rowOf(command) : command];
  // A copy, or the log would hold on to all of the packer's buffer.
  return Buffer.from(pack(format === FIRST_FORMAT ? fields : [format, ...fields]));
}

/** Read from its first two bytes, since every entry is asked before it is stored. */
export function formatOfEntry(data: Uint8Array): number {
  return data[0] === TAGGED ? (data[1] as number) : FIRST_FORMAT;
}

/**
 * A leader's first entry is empty. A known command with a value out of bounds, such as release 0.1 let into
 * the log, does nothing on any node.
 */
export function decodeProposal(data: Uint8Array): Proposal {
  if (data.length === 0) return { id: -1, time: 0, command: MARK };
  const proposal = parse(data);
  if (!proposal) throw unknownFormat('a log entry with an unknown command');
  return isValid(proposal) ? proposal : { ...proposal, command: MARK };
}

/** For the leader, which lets nothing else into the log. */
export function isValidProposal(data: Uint8Array): boolean {
  const proposal = parse(data);
  return (
    proposal !== undefined && isValid(proposal) && formatOfCommand(proposal.command) === formatOfEntry(data)
  );
}

function formatOfCommand(command: LogCommand): number {
  const isOwn = command.type === 'tick' || command.type === 'confirm' || command.type === 'mark';
  return isOwn ? FIRST_FORMAT : formatOf(command);
}

function parse(data: Uint8Array): Proposal | undefined {
  let fields: unknown;
  try {
    fields = unpack(data);
  } catch {
    return undefined;
  }
  if (data[0] === TAGGED) (fields as unknown[]).shift();
  if (!z.validate(compiled(entrySchema), fields)) return undefined;
  const [id, time, stored] = fields as [number, number, LogCommand | ChangeRow];
  const command = Array.isArray(stored) ? changeOf(stored) : stored;
  const isKnown = command.type === 'change' ? KINDS.has(command.operation?.kind) : TYPES.has(command.type);
  return isKnown ? { id, time, command } : undefined;
}

function isValid({ command }: Proposal): boolean {
  return z.validate(compiled(logCommandSchema), command);
}

function rowOf(change: ChangeCommand): ChangeRow {
  const { key, id, generated, attempt, epoch, ifVersion, operation, secrecy, runs } = change;
  const row: ChangeRow = [
    key,
    id,
    generated,
    attempt,
    epoch,
    ifVersion,
    operation,
    secrecy,
    runs.map(RUN_FORM.toRow),
  ];
  const extras = extrasOfChange(change);
  if (extras) row.push(extras);
  return row;
}

function changeOf(row: ChangeRow): ChangeCommand {
  const [key, id, generated, attempt, epoch, ifVersion, operation, secrecy] = row;
  const runs = row[8].map(RUN_FORM.fromRow);
  return {
    type: 'change',
    key,
    id,
    generated,
    attempt,
    epoch,
    ifVersion,
    operation,
    secrecy,
    runs,
    ...row[9],
  };
}
