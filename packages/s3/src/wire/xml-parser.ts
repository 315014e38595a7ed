// Parses XML from a client into the value that a zod schema describes: an object is an element with children, an
// array is a repeated element, and anything else is text. The XML is parsed as it arrives, and refused at the first
// element that the schema has no room for. So a hostile document costs no more time or memory than a valid one can.
import { describeIssue, KIB } from '@rdcds/protocol';
import { SaxesParser } from 'saxes';
import * as z from 'zod';
import { type S3Code, S3Error } from './errors.js';

/** The document that an operation expects. */
export interface XmlSchema<T> {
  root: string;
  content: z.ZodType<T>;
  /** Default: 64 KiB. */
  maxBytes?: number;
  /** The error for a value that the schema refuses. Default: MalformedXML. */
  invalid?: S3Code;
}

/** An element that has begun and not ended. */
interface OpenElement {
  name: string;
  /** Undefined if the element holds text. */
  shape: z.ZodRawShape | undefined;
  children: Record<string, unknown>;
  text: string;
}

const DEFAULT_MAX_BYTES = 64 * KIB;
/** The most bytes between two tags, all of which the parser holds in memory. The longest key, escaped, takes half. */
const MAX_GAP_BYTES = 16 * KIB;
const SLICE_BYTES = KIB;
/** Twice the longest key. */
const MAX_TEXT_LENGTH = 2 * KIB;
/** S3's documents use XML attributes only for namespaces and the type of a grantee. */
const MAX_ATTRIBUTES = 8;

export const INTEGER = z
  .string()
  .trim()
  .regex(/^-?\d{1,15}$/, 'must be a whole number')
  .transform(Number);
export const TIME = z.iso
  .datetime({ offset: true, error: 'must be a time in ISO 8601, with its zone' })
  .transform((text) => new Date(text));

/** An element that occurs 1 to `maxCount` times. Unlike zod's `max`, this limit holds during parsing. */
export function repeated<T extends z.ZodType>(element: T, maxCount: number): z.ZodArray<T> {
  return z.array(element).min(1).meta({ maxCount });
}

/** Returns undefined for an empty body. */
export async function parseXml<T>(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  schema: XmlSchema<T>,
): Promise<T | undefined> {
  const document = openElement('the document', z.object({ [schema.root]: schema.content }));
  const open = [document];
  const current = (): OpenElement => open.at(-1) ?? document;
  const [parser, decoder] = [new SaxesParser(), new TextDecoder('utf-8', { fatal: true })];
  let [bytes, bytesAtLastTag, attributes] = [0, 0, 0];

  const addText = (text: string): void => {
    if (!current().shape) current().text += text;
    // If such text were ignored, `<Filter>logs/</Filter>` would expire a whole bucket.
    else if (text.trim()) throw malformed(`${current().name} cannot hold text`);
    if (current().text.length > MAX_TEXT_LENGTH)
      throw malformed(`a text has over ${MAX_TEXT_LENGTH} characters`);
  };
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('opentagstart', ({ name }) => {
    open.push(openElement(name, schemaOfChild(current(), name)));
    [bytesAtLastTag, attributes] = [bytes, 0];
  });
  parser.on('attribute', () => {
    if (++attributes > MAX_ATTRIBUTES) throw malformed('an element has too many attributes');
  });
  parser.on('closetag', () => {
    const { name, shape, children, text } = open.pop() ?? document;
    // V8 keeps every piece of a concatenated string, at tens of bytes each. Copying the string frees them.
    const value = shape ? children : Buffer.from(text).toString();
    const siblings = current().children[name];
    if (Array.isArray(siblings)) siblings.push(value);
    else current().children[name] = value;
    bytesAtLastTag = bytes;
  });
  parser.on('doctype', () => {
    throw malformed('a DOCTYPE is not allowed');
  });

  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length; start += SLICE_BYTES) {
      const slice = chunk.subarray(start, start + SLICE_BYTES);
      bytes += slice.length;
      checkXmlSize(bytes, schema);
      orMalformed(() => parser.write(decoder.decode(slice, { stream: true })));
      if (bytes - bytesAtLastTag > MAX_GAP_BYTES)
        throw malformed(`it has over ${MAX_GAP_BYTES} bytes between two tags`);
    }
  }
  if (bytes === 0) return undefined;
  orMalformed(() => parser.write(decoder.decode()).close());
  const result = schema.content.safeParse(document.children[schema.root]);
  if (result.success) return result.data;
  throw new S3Error(schema.invalid ?? 'MalformedXML', `Invalid ${describeIssue(result.error, schema.root)}.`);
}

export function checkXmlSize(bytes: number, { maxBytes = DEFAULT_MAX_BYTES }: XmlSchema<unknown>): void {
  if (bytes > maxBytes) throw new S3Error('MaxMessageLengthExceeded', `The XML has over ${maxBytes} bytes.`);
}

/** Throws if an operation that needs a document got an empty body. */
export function required<T>(document: T | undefined): T {
  if (!document) throw malformed('it is empty');
  return document;
}

function openElement(name: string, schema: unknown): OpenElement {
  const shape: z.ZodRawShape | undefined = schema instanceof z.ZodObject ? schema.shape : undefined;
  const lists = Object.keys(shape ?? {}).filter((child) => shape?.[child] instanceof z.ZodArray);
  return { name, shape, children: Object.fromEntries(lists.map((child) => [child, []])), text: '' };
}

/** Throws unless `parent` has room for one more child of that name. */
function schemaOfChild({ name: parent, shape = {}, children }: OpenElement, name: string): unknown {
  if (!Object.hasOwn(shape, name)) throw malformed(`${parent} cannot hold ${name.slice(0, 100)}`);
  const [schema, siblings] = [shape[name], children[name]];
  const isList = schema instanceof z.ZodArray;
  if (isList ? (siblings as unknown[]).length === schema.meta()?.maxCount : siblings !== undefined)
    throw malformed(`${parent} has too many ${name}`);
  return isList || schema instanceof z.ZodOptional ? schema.unwrap() : schema;
}

function orMalformed(step: () => unknown): void {
  try {
    step();
  } catch (error) {
    if (error instanceof S3Error) throw error;
    throw malformed((error as Error).message.slice(0, 200).replace(/\.$/, ''));
  }
}

function malformed(reason: string): S3Error {
  return new S3Error('MalformedXML', `The XML is not valid: ${reason}.`);
}
