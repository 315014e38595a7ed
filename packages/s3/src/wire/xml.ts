// XML in and out. Text stays text: nothing is trimmed or taken for a number, and no key can become markup.
import { isUtf8 } from 'node:buffer';
import { parseXml, XmlDocumentType, XmlElement } from '@rgrove/parse-xml';
import { S3Error } from './errors.js';

/** Elements by name, in order. A list repeats its element, and a name may go on with attributes. */
export interface XmlFields {
  [name: string]: XmlValue | readonly XmlValue[];
}

type XmlValue = string | number | boolean | undefined | XmlFields;

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';
const NAMESPACE = 'http://s3.amazonaws.com/doc/2006-03-01/';
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** A document without its declaration. */
export function renderXml(root: string, content: XmlValue): string {
  return renderElement(root === 'Error' ? root : `${root} xmlns="${NAMESPACE}"`, content);
}

function renderElement(tag: string, value: XmlValue | readonly XmlValue[]): string {
  if (value === undefined) return '';
  if (Array.isArray(value)) return value.map((item) => renderElement(tag, item)).join('');
  const content =
    typeof value === 'object'
      ? Object.entries(value)
          .map(([name, child]) => renderElement(name, child))
          .join('')
      : escapeText(String(value));
  return `<${tag}>${content}</${tag.split(' ', 1)[0]}>`;
}

/** Control characters go by number, since a parser would turn a bare carriage return into a line feed. */
function escapeText(text: string): string {
  return text.replace(
    /[&<>"\p{Cc}\u2028\ufffe\uffff]/gu,
    (character) => ENTITIES[character] ?? `&#${character.charCodeAt(0)};`,
  );
}

/** An element that a client sent. Its reader names the children that it knows, and any other is refused. */
export class XmlReader {
  private readonly children: XmlElement[];

  static parse(bytes: Uint8Array, root: string, known: readonly string[]): XmlReader {
    const element = parseRoot(bytes);
    if (element.name !== root) throw malformed(`the root must be ${root}`);
    return new XmlReader(element, known);
  }

  private constructor(
    private readonly element: XmlElement,
    known: readonly string[],
  ) {
    this.children = element.children.filter((child) => child instanceof XmlElement);
    const stranger = this.children.find(({ name }) => !known.includes(name));
    if (stranger) throw malformed(`${element.name} cannot hold ${stranger.name.slice(0, 100)}`);
  }

  all(name: string, known: readonly string[]): XmlReader[] {
    return this.children.filter((child) => child.name === name).map((child) => new XmlReader(child, known));
  }

  one(name: string, known: readonly string[]): XmlReader {
    return this.present(name, this.single(name, this.all(name, known)));
  }

  texts(name: string): string[] {
    return this.all(name, []).map(({ element }) => element.text);
  }

  optionalText(name: string): string | undefined {
    return this.single(name, this.texts(name));
  }

  text(name: string): string {
    return this.present(name, this.optionalText(name));
  }

  private single<T>(name: string, found: T[]): T | undefined {
    if (found.length > 1) throw malformed(`${this.element.name} has more than one ${name}`);
    return found[0];
  }

  private present<T>(name: string, found: T | undefined): T {
    if (found === undefined) throw malformed(`${this.element.name} lacks ${name}`);
    return found;
  }
}

function parseRoot(bytes: Uint8Array): XmlElement {
  if (!isUtf8(bytes)) throw malformed('it is not UTF-8');
  let nodes: unknown[];
  try {
    nodes = parseXml(new TextDecoder().decode(bytes), { preserveDocumentType: true }).children;
  } catch (error) {
    // The lines after the first quote the document. Nesting that overflows the stack ends here too.
    throw malformed(String((error as Error).message.split('\n', 1)[0]).slice(0, 200));
  }
  if (nodes.some((node) => node instanceof XmlDocumentType)) throw malformed('a DOCTYPE is not allowed');
  const root = nodes.find((node) => node instanceof XmlElement);
  if (!root) throw malformed('it has no root');
  return root;
}

export function malformed(reason: string): S3Error {
  return new S3Error('MalformedXML', `The XML is not valid: ${reason}.`);
}
