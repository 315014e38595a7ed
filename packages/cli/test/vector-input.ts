import { readFileSync } from 'node:fs';
import { decodeVector } from '../src/vectors/decode.js';

/** Unless a test says otherwise, NumPy saved it from [[1, 2, -3], [4, 0, 6]]. */
export const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));

/** An input that yields these chunks, and counts how much was drawn. */
export function inputOf(chunks, size = undefined) {
  const input = {
    name: 'File',
    size,
    drawnBytes: 0,
    isClosed: false,
    async *chunks() {
      try {
        for (const chunk of chunks) {
          input.drawnBytes += chunk.length;
          yield Buffer.from(chunk);
        }
      } finally {
        input.isClosed = true;
      }
    },
  };
  return input;
}

export async function decodeWithNotes(content, length, options = {}) {
  const { values, notes } = await decodeVector(inputOf([content]), length, options);
  return { values: [...values], notes };
}

export const decode = async (content, length, options = {}) =>
  (await decodeWithNotes(content, length, options)).values;
