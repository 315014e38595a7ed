// Encodes and decodes the data of a log entry. Every node must decode it alike, or their catalogs diverge. So an
// entry of a later format, or with a command that this release lacks, stops the node and is never skipped.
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
  SINCE_FORMAT,
  unpack,
} from '@rdcds/protocol';
import * as z from 'zod';
import { type LogCommand, logCommandSchema, RUN_FORM, type RunRow } from '../catalog/entries.js';
import { unknownFormat } from '../storage/failures.js';

/** MessagePack's marker for a list of four: the format and three fields. An entry of format 1 has only the three. */
const TAGGED = 0x94;
const MARK: LogCommand = { type: 'mark' };

const TYPES = new Set<unknown>(logCommandSchema.options.map(({ shape }) => shape.type.value));
const KINDS = new Set<unknown>(operationSchema.options.map(({ shape }) => shape.kind.value));

/** A command in the log. By `id`, the node that proposed it finds the call that waits for its outcome. */
export interface Proposal {
  id: number;
  time: number;
  command: LogCommand;
}

/** A change's fields are stored by position, which is faster to decode. Every node decodes every change. */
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
  // The bytes are copied, or the log would keep the packer's whole buffer alive.
  return Buffer.from(pack(format === FIRST_FORMAT ? fields : [format, ...fields]));
}

/**
 * Reads an entry's format from its first two bytes. Every entry is checked before it is stored, so this must be cheap.
 */
export function formatOfEntry(data: Uint8Array): number {
  return data[0] === TAGGED ? (data[1] as number) : FIRST_FORMAT;
}

/**
 * Decodes an entry. A leader's empty first entry does nothing. Neither does a known command with a value out of
 * bounds, which release 0.1.0 let into the log.
 */
export function decodeProposal(data: Uint8Array): Proposal {
  if (data.length === 0) return { id: -1, time: 0, command: MARK };
  const proposal = parse(data);
  if (!proposal) throw unknownFormat('a log entry with an unknown command');
  return isValid(proposal) ? proposal : { ...proposal, command: MARK };
}

/** Whether a leader may append a proposal that a follower forwarded. */
export function isValidProposal(data: Uint8Array): boolean {
  const proposal = parse(data);
  return (
    proposal !== undefined && isValid(proposal) && formatOfCommand(proposal.command) === formatOfEntry(data)
  );
}

function formatOfCommand(command: LogCommand): number {
  if (command.type === 'expire' || (command.type === 'tick' && (command.time ?? command.held) !== undefined))
    return SINCE_FORMAT.history;
  if (command.type === 'reads') return SINCE_FORMAT.trail;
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
  const { key, id, generated, attempt, epoch, ifVersion, operation, secrecy } = change;
  const runs = change.runs.map(RUN_FORM.toRow);
  const row: ChangeRow = [key, id, generated, attempt, epoch, ifVersion, operation, secrecy, runs];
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
