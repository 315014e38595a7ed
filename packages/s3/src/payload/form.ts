// The body of an upload from a browser: some fields, and then a file. The fields come from a stranger, since the
// signature is among them, so they are read under tight limits. The file streams.
import { Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { quote } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';

const MAX_FIELD_BYTES = 32 * 1024;
/** The parser may be given this much before the file starts, which allows for reading ahead. */
const MAX_PREAMBLE_BYTES = 256 * 1024;
const SLICE_BYTES = 64 * 1024;

export interface Form {
  /** Those before the file, by their lower-case names. */
  fields: Map<string, string>;
  filename: string;
  file: AsyncIterable<Uint8Array>;
}

export function readForm(
  received: AsyncIterable<Buffer>,
  contentType: string,
  signal: AbortSignal,
): Promise<Form> {
  const parser = createParser(contentType);
  const fields = new Map<string, string>();
  let file: Readable | undefined;

  async function* limited(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of received) {
      for (let start = 0; start < chunk.length; start += SLICE_BYTES) {
        if (!file && bytes > MAX_PREAMBLE_BYTES) throw tooMuch();
        // A copy, since the parser keeps it for longer than the chunk lasts.
        const slice = Buffer.from(chunk.subarray(start, start + SLICE_BYTES));
        bytes += slice.length;
        yield slice;
      }
    }
  }

  return new Promise((resolve, reject) => {
    const source = Readable.from(limited(), { objectMode: false });
    const fail = (error: unknown): void => {
      const failure = error instanceof S3Error ? error : malformed('it is cut short or not well framed');
      source.destroy();
      file?.destroy(failure);
      reject(failure);
    };
    parser.on('field', (sentName = '', value, _, isTruncated) => {
      const name = sentName.toLowerCase();
      if (file) return;
      if (isTruncated) fail(tooMuch());
      else if (fields.has(name)) fail(malformed(`it has the field ${quote(name)} twice`));
      else fields.set(name, value);
    });
    parser.on('file', (_, stream, filename = '') => {
      stream.on('error', fail);
      if (file) return void stream.resume();
      file = stream;
      resolve({ fields, filename, file: wholeFile(stream) });
    });
    parser.on('finish', () => reject(new S3Error('InvalidArgument', 'The form has no field named file.')));
    parser.on('error', fail);
    signal.addEventListener('abort', () => fail(signal.reason));
    source.on('error', fail).pipe(parser);
  });
}

function createParser(contentType: string): BusboyInstance {
  try {
    if (/^multipart\/form-data\s*;/i.test(contentType)) {
      return new Busboy({
        headers: { 'content-type': contentType },
        limits: { fieldSize: MAX_FIELD_BYTES },
        // Some clients give every field a file name, and some give the file none.
        isPartAFile: (name) => name?.toLowerCase() === 'file',
      });
    }
  } catch {
    // It has no boundary.
  }
  throw malformed('its type must be multipart/form-data, with a boundary');
}

async function* wholeFile(stream: Readable): AsyncGenerator<Uint8Array> {
  try {
    yield* stream;
  } catch (error) {
    throw error instanceof S3Error ? error : malformed('the file is cut short');
  }
}

function malformed(reason: string): S3Error {
  return new S3Error('MalformedPOSTRequest', `The form is not valid: ${reason}.`);
}

function tooMuch(): S3Error {
  return new S3Error('MaxPostPreDataLengthExceededError', 'The fields before the file are too large.');
}
