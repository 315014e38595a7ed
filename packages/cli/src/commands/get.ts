import type { Cost, Store } from '@rdcds/client';
import { releaseChunk } from '@rdcds/platform';
import { quote } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { type Write, writeOutput } from '../files/output.js';
import { parsePath, parseSize } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption, unlessAborted } from '../terminal/interruption.js';
import { isOutputLive, note, printJson, showKey } from '../terminal/output.js';
import { type ProgressBar, withProgress } from '../terminal/progress.js';
import { counted, formatBytes } from '../terminal/units.js';
import { encodeVector, formatOfFile, VECTOR_FORMATS, type VectorFileFormat } from '../vectors/encode.js';
import { type ClientFlags, defineClient, describeCost, withStore } from './client.js';

/** A multiple of 3, so that the pieces join without padding. */
const BASE64_PIECE_BYTES = 3 << 18;

interface GetFlags extends ClientFlags {
  offset?: number;
  length?: number;
  format?: VectorFileFormat;
}

interface Download {
  store: Store;
  key: string;
  file: string;
  flags: GetFlags;
  /** The data goes inside the JSON result, which has no other place to go. */
  inline: boolean;
  write: Write;
  bar: ProgressBar;
  signal: AbortSignal;
}

type Receipt = { version: number; cost: Cost } & (
  | { size: number; length: number }
  | { contributions: number }
);

export function addGetCommand(program: Command): void {
  defineClient(program, 'get', 'read an object or a vector', [
    'rdcds get report report.pdf',
    'rdcds get log --offset 1MiB --length 4096',
    'rdcds get weights sum.npy',
  ])
    .argument('<key>')
    .argument('[file]', '- is standard output', parsePath, '-')
    .option('--offset <n>', 'where to start (default: 0)', parseSize)
    .option('--length <n>', 'the most bytes to read', parseSize)
    .addOption(
      new Option('--format <format>', "for a vector (default: by FILE's ending, else json)").choices(
        VECTOR_FORMATS,
      ),
    )
    .action(get);
}

async function get(key: string, file: string, flags: GetFlags): Promise<void> {
  const receipt = await writeOutput(file, (write, isPrinted) =>
    withStore(flags, async (store) => {
      const signal = catchInterruption();
      const inline = isPrinted && flags.json === true;
      const { type } = await unlessAborted(signal, store.stat(key));
      const getObject = type === 'vector' ? getVector : getBytes;
      const receipt = await withProgress(
        (bar) => getObject({ store, key, file, flags, inline, write, bar, signal }),
        // A bar would run into the data, or into what its reader prints.
        !isPrinted || !isOutputLive(),
      );
      return isPrinted ? undefined : receipt;
    }),
  );
  if (!receipt) return;
  if (flags.json) return printJson(receipt);
  const { version, cost } = receipt;
  note(`${showKey(key)}: version ${version}, ${amountOf(receipt)}. Received ${describeCost(cost)}.`);
}

function amountOf(receipt: Receipt): string {
  if ('contributions' in receipt) return counted(receipt.contributions, 'contribution');
  const { length, size } = receipt;
  return length === size ? formatBytes(size) : `${formatBytes(length)} of ${formatBytes(size)}`;
}

async function getBytes({ store, key, flags, inline, write, bar, signal }: Download): Promise<Receipt> {
  if (flags.format) throw wrongCall(`--format is for vectors, and ${quote(key)} holds bytes.`);
  const { offset = 0, length } = flags;
  if (inline) {
    const { data, ...receipt } = await store.get(key, { offset, length, signal });
    await write('{"data":"');
    for (let at = 0; at < data.length; at += BASE64_PIECE_BYTES) {
      await write(Buffer.from(data.subarray(at, at + BASE64_PIECE_BYTES)).toString('base64'));
    }
    await write(`","encoding":"base64",${JSON.stringify(receipt).slice(1)}\n`);
    return { ...receipt, length: data.length };
  }
  const result = await store.getStream(key, { offset, length, signal });
  const total = Math.min(length ?? result.size, result.size - offset);
  let done = 0;
  for await (const chunk of result.stream as AsyncIterable<Uint8Array>) {
    await write(chunk);
    done += chunk.length;
    releaseChunk(chunk);
    bar.bytes(done, total);
  }
  return { version: result.version, size: result.size, length: done, cost: result.cost };
}

async function getVector({
  store,
  key,
  file,
  flags,
  inline,
  write,
  bar,
  signal,
}: Download): Promise<Receipt> {
  if (flags.offset !== undefined || flags.length !== undefined) {
    throw wrongCall(`${quote(key)} is a vector, which is read whole: leave out --offset and --length.`);
  }
  const format = flags.format ?? formatOfFile(file);
  if (inline && format !== 'json')
    throw wrongCall(`With --json, --format ${format} needs a FILE to write to.`);
  const { values, ...receipt } = await store.getVector(key, {
    signal,
    onProgress: ({ bytes, totalBytes }) => bar.bytes(bytes, totalBytes),
  });
  if (inline) await write('{"values":');
  for await (const piece of encodeVector(values, format)) await write(piece);
  if (inline) await write(`,${JSON.stringify(receipt).slice(1)}`);
  if (format !== 'npy') await write('\n');
  return receipt;
}
