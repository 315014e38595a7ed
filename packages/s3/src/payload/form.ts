// The body of an upload from a browser: some fields, and then a file, which is streamed. The signature is among the
// fields, so they are read before the sender is known, and under tight limits.
import { Readable } from 'node:stream';
import { Busboy, type BusboyInstance } from '@fastify/busboy';
import { quote } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';

const MAX_FIELD_BYTES = 32 * 1024;
/** The parser may be given this much before the file starts, which allows for reading ahead. */
const MAX_PREAMBLE_BYTES = 256 * 1024;
/** The number of fields is limited because the parser makes a stream for each, however short it is. */
const MAX_PARTS = 256;
const SLICE_BYTES = 64 * 1024;
// biome-ignore lint/suspicious/noTemplateCurlyInString: this is how S3 spells it
const FILENAME = '${filename}';

export interface Form {
  /** The fields before the file, by their lower-case names. */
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
  let end: (failure?: S3Error) => void;
  const ended = new Promise<S3Error | undefined>((resolve) => {
    end = resolve;
  });

  async function* limited(): AsyncGenerator<Buffer> {
    let bytes = 0;
    for await (const chunk of received) {
      for (let start = 0; start < chunk.length; start += SLICE_BYTES) {
        if (!file && bytes > MAX_PREAMBLE_BYTES) throw tooMuch();
        // The slice is copied, since the parser keeps it after the chunk is freed.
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
      source.unpipe().destroy();
      file?.destroy(failure);
      end(failure);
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
      if (file) return fail(new S3Error('InvalidArgument', 'A form may have only one file.'));
      file = stream;
      resolve({ fields, filename, file: wholeFile(stream, ended) });
    });
    parser.on('partsLimit', () => fail(malformed(`it has over ${MAX_PARTS} fields`)));
    parser.on('finish', () => {
      end();
      reject(new S3Error('InvalidArgument', 'The form has no field named file.'));
    });
    parser.on('error', fail);
    signal.addEventListener('abort', () => fail(signal.reason), { once: true });
    source.on('error', fail).pipe(parser);
  });
}

/** The fields, with each ${filename} replaced by the file's name. */
export function filledFields({ fields, filename }: Form): Map<string, string> {
  const filled = new Map<string, string>();
  let length = 0;
  for (const [name, value] of fields) {
    const pieces = value.split(FILENAME);
    // The length is checked before the text is built, since a long name in many places would fill the memory.
    length += value.length + (pieces.length - 1) * filename.length;
    if (length > MAX_PREAMBLE_BYTES) throw tooMuch();
    filled.set(name, pieces.join(filename));
  }
  return filled;
}

function createParser(contentType: string): BusboyInstance {
  try {
    if (/^multipart\/form-data\s*;/i.test(contentType)) {
      return new Busboy({
        headers: { 'content-type': contentType },
        limits: { fieldSize: MAX_FIELD_BYTES, parts: MAX_PARTS },
        // Some clients give every field a file name, and some give the file none.
        isPartAFile: (name) => name?.toLowerCase() === 'file',
      });
    }
  } catch {
    // Busboy throws if the type has no boundary.
  }
  throw malformed('its type must be multipart/form-data, with a boundary');
}

/** Yields the file, but ends only when the whole form has, so that nothing is stored from a malformed form. */
async function* wholeFile(stream: Readable, ended: Promise<S3Error | undefined>): AsyncGenerator<Uint8Array> {
  try {
    yield* stream;
  } catch (error) {
    throw error instanceof S3Error ? error : malformed('the file is cut short');
  }
  const failure = await ended;
  if (failure) throw failure;
}

function malformed(reason: string): S3Error {
  return new S3Error('MalformedPOSTRequest', `The form is not valid: ${reason}.`);
}

function tooMuch(): S3Error {
  return new S3Error('MaxPostPreDataLengthExceededError', 'The fields before the file are too large.');
}
