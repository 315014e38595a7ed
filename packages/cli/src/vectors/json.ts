import { escapeControls, messageOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

const MAX_DIMENSIONS = 32;

/** An array of numbers, nested or not, or the `values` that `get --json` prints. */
export function readJson(text: string, source: string): number[] {
  const parsed = parse(text, source);
  const array =
    parsed instanceof Object && 'values' in parsed && !Array.isArray(parsed) ? parsed.values : parsed;
  if (!Array.isArray(array))
    throw wrongCall(`${source} must be a JSON array of numbers, such as [1, 2.5, -3].`);

  const values: unknown[] = array.flat(MAX_DIMENSIONS);
  const index = values.findIndex((value) => !Number.isFinite(value));
  if (index === -1) return values as number[];
  throw wrongCall(
    `${source} has ${describe(values[index])} at index ${index}, where a finite number belongs.`,
  );
}

function parse(text: string, source: string): unknown {
  try {
    return JSON.parse(text.trimEnd());
  } catch (error) {
    // V8 gives no position for an unexpected token, such as NaN or a bracket after a comma.
    const given = /position (\d+)/.exec(messageOf(error))?.[1];
    const found = given ? Number(given) : text.search(/[^\s\d.,eE+[\]-]|[,[]\s*,|,\s*\]/);
    const position = found === -1 ? text.trimEnd().length : found;
    const line = text.slice(0, position).split('\n').length;
    const near = text.slice(position, position + 12).split('\n')[0];
    throw wrongCall(`${source} is not valid JSON at line ${line}${near ? `, near ${describe(near)}` : ''}.`);
  }
}

function describe(value: unknown): string {
  if (value instanceof Object) return Array.isArray(value) ? 'an array' : 'an object';
  return typeof value === 'string' ? escapeControls(JSON.stringify(value.slice(0, 40))) : String(value);
}
