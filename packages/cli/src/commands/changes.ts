import type { Change, ChangeOptions, Data, Store } from '@rdcds/client';
import { releaseChunk } from '@rdcds/platform';
import { MAX_OBJECT_BYTES, MIB } from '@rdcds/protocol';
import type { Command } from 'commander';
import { type Input, openInput, readWhole } from '../files/input.js';
import { parseSize } from '../terminal/arguments.js';
import { catchInterruption } from '../terminal/interruption.js';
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

/** The SDK can code bytes again after a conflict, which it cannot do with a long stream. */
const HELD_FILE_BYTES = 16 * MIB;

type Upload = (store: Store, data: Data, options: ChangeOptions) => Promise<Change>;

export function addChangeCommands(program: Command): void {
  const defineUpload = (name: string, summary: string, example: string): Command =>
    defineChange(program, name, summary, [example]).argument('[file]', '- is standard input', '-');

  addClassOptions(defineUpload('put', 'store a file under a key', 'rdcds put report report.pdf')).action(
    (key: string, file: string, flags: ChangeFlags) =>
      upload(file, flags, (store, data, options) => store.put(key, data, options)),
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
  const input = await openInput(file, MAX_OBJECT_BYTES);
  const signal = catchInterruption();
  const change = await withStore(flags, (store) =>
    withProgress(
      async (bar) =>
        send(store, await dataOf(input, signal), {
          ...changeOptions(flags, signal),
          onProgress: ({ bytes }) => bar.bytes(bytes, input.size),
        }),
      !input.isTerminal,
    ),
  );
  reportChange(change, flags);
  // Most often the command that was to fill the pipe has failed.
  if (input.provedEmpty && !change.repeated) note(`Warning: ${input.name} was empty.`);
}

async function dataOf(input: Input, signal: AbortSignal): Promise<Data> {
  // Files under /proc claim a size of 0.
  return input.size && input.size <= HELD_FILE_BYTES
    ? readWhole(input, MAX_OBJECT_BYTES, signal)
    : readOnce(input, signal);
}

/** The SDK is done with each chunk when it draws the next. */
async function* readOnce(input: Input, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  for await (const chunk of input.chunks(signal)) {
    yield chunk;
    releaseChunk(chunk);
  }
}
