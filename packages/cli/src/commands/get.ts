import { Socket } from 'node:net';
import type { Cost, Store } from '@rdcds/client';
import { quote, releaseChunk } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { isStandardOutput, type Write, writeOutput } from '../files/output.js';
import { parsePath, parseSize } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { note, printJson, showKey } from '../terminal/output.js';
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

type Receipt = { version: number; cost: Cost } & ({ size: number } | { contributions: number });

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
  const signal = catchInterruption();
  const isPrinted = isStandardOutput(file);
  const inline = isPrinted && flags.json === true;
  const receipt = await withStore(flags, (store) =>
    writeOutput(file, async (write) => {
      const getObject = (await store.stat(key)).type === 'vector' ? getVector : getBytes;
      return withProgress(
        (bar) => getObject({ store, key, file, flags, inline, write, bar, signal }),
        // A terminal or a pipe is a Socket. A bar would run into the data, or into what its reader prints.
        !isPrinted || !(process.stdout instanceof Socket),
      );
    }),
  );
  if (isPrinted) return;
  if (flags.json) return printJson(receipt);
  const amount =
    'size' in receipt ? formatBytes(receipt.size) : counted(receipt.contributions, 'contribution');
  note(`${showKey(key)}: version ${receipt.version}, ${amount}. Received ${describeCost(receipt.cost)}.`);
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
    return receipt;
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
  return { version: result.version, size: result.size, cost: result.cost };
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
