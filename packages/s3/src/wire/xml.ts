// Writes the XML of answers. All text is escaped, so no key can become markup.
import { encodePath } from './request.js';

/**
 * Child elements by name, in order. An array repeats its element. A name may be followed by XML attributes. The empty name
 * writes no element around its content, so an array under it can mix elements of several names.
 */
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
  return tag ? `<${tag}>${content}</${tag.split(' ', 1)[0]}>` : content;
}

/** Control characters go by number, since a parser would turn a bare carriage return into a line feed. */
function escapeText(text: string): string {
  return text.replace(
    /[&<>"\p{Cc}\u2028\ufffe\uffff]/gu,
    (character) => ENTITIES[character] ?? `&#${character.charCodeAt(0)};`,
  );
}

/**
 * Prepares a name that an answer only repeats from its request. XML 1.0 cannot hold most control characters, even as
 * references, so a name that has one is percent-encoded. Otherwise the client could not parse the answer.
 */
export function xmlSafeName(name: string): string {
  return /[^\t\n\r -\ufffd]/.test(name) ? encodePath(name) : name;
}
