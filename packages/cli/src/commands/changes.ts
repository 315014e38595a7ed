import { buffer } from 'node:stream/consumers';
import type { Change, ChangeOptions, Store } from '@rdcds/client';
import { putWithEtag } from '@rdcds/client/etag';
import { releaseChunk } from '@rdcds/platform';
import { MIB, quote, RdcdsError, unlessNotFound } from '@rdcds/protocol';
import type { Command } from 'commander';
import { type Input, openInput } from '../files/input.js';
import { parseSize } from '../terminal/arguments.js';
import { note } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import {
  addClassOptions,
  type ChangeFlags,
  changeOptions,
  defineChange,
  reportChange,
  withStore,
} from './client.js';
import { verifyOption } from './verifying.js';

/** A file up to this size is read whole, since the SDK cannot retry a long stream after a conflict. */
const HELD_FILE_BYTES = 16 * MIB;

type Data = Uint8Array | AsyncIterable<Uint8Array>;
type Upload = (store: Store, data: Data, options: ChangeOptions, input: Input) => Promise<Change>;

export function addChangeCommands(program: Command): void {
  const defineUpload = (name: string, summary: string, example: string): Command =>
    defineChange(program, name, summary, [example]).argument('[file]', '- is standard input', '-');

  addClassOptions(defineUpload('put', 'store a file under a key', 'rdcds put report report.pdf'))
    .option('--allow-empty', 'let a pipe that gives nothing replace data')
    .action((key: string, file: string, flags: ChangeFlags & { allowEmpty?: boolean }) =>
      upload(file, flags, (store, data, options, input) =>
        input.isFile || flags.allowEmpty
          ? putWithEtag(store, key, data, options)
          : putPiped(store, key, input, options),
      ),
    );

  defineUpload('write', 'overwrite part of an object', 'rdcds write disk block.bin --offset 4096')
    .requiredOption('--offset <n>', 'where to start, at most the size of the object', parseSize)
    .addOption(verifyOption())
    .action((key: string, file: string, flags: ChangeFlags & { offset: number }) =>
      upload(file, flags, (store, data, options) => store.write(key, flags.offset, data, options)),
    );

  defineUpload('append', 'add to the end of an object, or create it', 'date | rdcds append log').action(
    (key: string, file: string, flags: ChangeFlags) =>
      upload(file, flags, (store, data, options) => store.append(key, data, options)),
  );

  defineUpload('update', 'XOR an increment into an object, without reading it', 'rdcds update disk delta.bin')
    .option('--offset <n>', 'where to start (default: 0)', parseSize)
    .action((key: string, file: string, flags: ChangeFlags & { offset?: number }) =>
      upload(file, flags, (store, data, options) =>
        store.update(key, data, { ...options, offset: flags.offset }),
      ),
    );
}

async function upload(file: string, flags: ChangeFlags, send: Upload): Promise<void> {
  const input = await openInput(file);
  const options = changeOptions(flags);
  const change = await withStore(flags, (store) =>
    withProgress(async (bar) => {
      options.onProgress = ({ bytes }) => bar.bytes({ bytes, totalBytes: input.size });
      return send(store, await dataOf(input, options.signal), options, input);
    }, !input.isTerminal),
  );
  reportChange(change, flags);
  // An empty input most often means that the command which feeds the pipe has failed.
  if (input.provedEmpty && !change.repeated) note(`Warning: ${input.name} was empty.`);
}

/** An empty pipe mostly means that its writer has failed, so it must not replace data. */
async function putPiped(store: Store, key: string, input: Input, options: ChangeOptions): Promise<Change> {
  const refusal = new RdcdsError(
    'CONFLICT',
    `${input.name} was empty, and ${quote(key)} has data, so it was left alone. To empty it, pass --allow-empty.`,
  );
  async function* unlessEmpty(): AsyncGenerator<Uint8Array> {
    yield* readOnce(input, options.signal);
    if (input.provedEmpty) throw refusal;
  }
  try {
    return await putWithEtag(store, key, unlessEmpty(), options);
  } catch (error) {
    if (error !== refusal) throw error;
  }
  const object = await unlessNotFound(store.stat(key));
  if (object && object.size > 0) throw refusal;
  return putWithEtag(store, key, new Uint8Array(), {
    ...options,
    ifVersion: options.ifVersion ?? object?.version ?? 0,
  });
}

async function dataOf(input: Input, signal: AbortSignal | undefined): Promise<Data> {
  // A size of 0 is not trusted, since files under /proc report that whatever they hold.
  return input.size && input.size <= HELD_FILE_BYTES ? buffer(input.chunks(signal)) : readOnce(input, signal);
}

/** Frees each chunk when the SDK asks for the next, since it is then done with it. */
async function* readOnce(input: Input, signal: AbortSignal | undefined): AsyncGenerator<Uint8Array> {
  for await (const chunk of input.chunks(signal)) {
    yield chunk;
    releaseChunk(chunk);
  }
}
