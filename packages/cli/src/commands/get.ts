import type { Cost, Store } from '@rdcds/client';
import { releaseChunk, unlessAborted } from '@rdcds/platform';
import { quote } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { type Write, writeOutput } from '../files/output.js';
import { parsePath, parseSize } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import {
  counted,
  isOutputLive,
  note,
  printJson,
  showBytes,
  showKey,
  warnOfLostAttributes,
} from '../terminal/output.js';
import { type ProgressBar, withProgress } from '../terminal/progress.js';
import { encodeVector, fileTypeOf, VECTOR_FILE_TYPES, type VectorFileType } from '../vectors/encode.js';
import { type ClientFlags, defineClient, describeCost, withStore } from './client.js';
import { verifyOption } from './verifying.js';
import { atOption, chosenVersionId, statVersion, type VersionFlags, versionIdOption } from './versions.js';

/** This is a multiple of 3, so that the pieces of base64 join without padding. */
const BASE64_PIECE_BYTES = 3 << 18;

interface GetFlags extends ClientFlags, VersionFlags {
  offset?: number;
  length?: number;
  format?: VectorFileType;
  mean?: boolean;
}

interface Download {
  store: Store;
  key: string;
  versionId: string | undefined;
  file: string;
  flags: GetFlags;
  /** True if the data and the JSON result would share standard output. The data then goes inside the JSON. */
  inline: boolean;
  write: Write;
  bar: ProgressBar;
  signal: AbortSignal;
}

type Summary = { version: number; versionId?: string | undefined; verified: boolean; cost: Cost } & (
  | { size: number; length: number }
  | { contributions: number }
);

export function addGetCommand(program: Command): void {
  defineClient(program, 'get', 'read an object or a vector', [
    'rdcds get report report.pdf',
    'rdcds get log --offset 1MiB --length 4096',
    "rdcds get backups/db db.sql --at '2h ago'",
    'rdcds get weights sum.npy --verify 2',
  ])
    .argument('<key>')
    .argument('[file]', '- is standard output', parsePath, '-')
    .option('--offset <n>', 'where to start (default: 0)', parseSize)
    .option('--length <n>', 'the most bytes to read', parseSize)
    .addOption(
      new Option('--format <format>', "for a vector (default: by FILE's ending, else json)").choices(
        VECTOR_FILE_TYPES,
      ),
    )
    .option('--mean', 'for a vector: the mean of its contributions, by their weights if they have any')
    .addOption(versionIdOption())
    .addOption(atOption())
    .addOption(verifyOption())
    .action(get);
}

async function get(key: string, file: string, flags: GetFlags): Promise<void> {
  const saved = await writeOutput(file, (write, isPrinted) =>
    withStore(flags, async (store, { verify }) => {
      const signal = catchInterruption();
      const inline = isPrinted && flags.json === true;
      const versionId = await unlessAborted(signal, chosenVersionId(store, key, flags));
      const object = await unlessAborted(signal, statVersion(store, key, versionId));
      warnOfLostAttributes(object);
      const getObject = object.type === 'vector' ? getVector : getBytes;
      const summary = await withProgress(
        (bar) => getObject({ store, key, versionId, file, flags, inline, write, bar, signal }),
        // No bar is drawn while the data goes to a terminal or a pipe, where the two outputs could mix.
        !isPrinted || !isOutputLive(),
      );
      return isPrinted ? undefined : { summary, verify };
    }),
  );
  if (!saved) return;
  const { summary, verify } = saved;
  if (flags.json) return printJson(summary);
  const { version, verified, cost } = summary;
  const level = verified ? (verify ?? 1) : 0;
  note(`${showKey(key)}: version ${version}, ${amountOf(summary)}. Received ${describeCost(cost, level)}.`);
}

function amountOf(summary: Summary): string {
  if ('contributions' in summary) return counted(summary.contributions, 'contribution');
  const { length, size } = summary;
  return length === size ? showBytes(size) : `${showBytes(length)} of ${showBytes(size)}`;
}

async function getBytes(download: Download): Promise<Summary> {
  const { store, key, versionId, flags, inline, write, bar, signal } = download;
  if (flags.format ?? flags.mean)
    throw wrongCall(`${flags.mean ? '--mean' : '--format'} is for vectors, and ${quote(key)} holds bytes.`);
  const { offset = 0, length } = flags;
  if (inline) {
    const { data, ...summary } = await store.get(key, { versionId, offset, length, signal });
    await write('{"data":"');
    for (let at = 0; at < data.length; at += BASE64_PIECE_BYTES) {
      await write(Buffer.from(data.subarray(at, at + BASE64_PIECE_BYTES)).toString('base64'));
    }
    await write(`","encoding":"base64",${JSON.stringify(summary).slice(1)}\n`);
    return { ...summary, length: data.length };
  }
  const result = await store.getStream(key, { versionId, offset, length, signal });
  const total = Math.min(length ?? result.size, result.size - offset);
  let done = 0;
  for await (const chunk of result.stream as AsyncIterable<Uint8Array>) {
    await write(chunk);
    done += chunk.length;
    releaseChunk(chunk);
    bar.bytes({ bytes: done, totalBytes: total });
  }
  const { version, size, verified, cost } = result;
  return { version, versionId: result.versionId, size, length: done, verified, cost };
}

async function getVector(download: Download): Promise<Summary> {
  const { store, key, versionId, file, flags, inline, write, bar, signal } = download;
  if (flags.offset !== undefined || flags.length !== undefined) {
    throw wrongCall(`${quote(key)} is a vector, which is read whole: leave out --offset and --length.`);
  }
  const format = flags.format ?? fileTypeOf(file);
  if (inline && format !== 'json')
    throw wrongCall(`With --json, --format ${format} needs a FILE to write to.`);
  const result = await store.getVector(key, { versionId, signal, onProgress: bar.bytes });
  const { values: sum, mean: _, form: __, ...summary } = result;
  const values = flags.mean ? (await import('@rdcds/client/arrays')).meanOf(key, result) : sum;
  if (inline) await write('{"values":');
  for await (const piece of encodeVector(values, format)) await write(piece);
  if (inline) await write(`,${JSON.stringify(summary).slice(1)}`);
  if (format !== 'npy') await write('\n');
  return summary;
}
