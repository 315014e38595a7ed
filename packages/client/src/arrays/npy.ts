import { endianness } from 'node:os';
import { dump, float16ToFloat32 } from 'npyjs';
import type { ByteReader } from './byte-reader.js';
import { badInput, excerpt, type Target, wrongCount } from './target.js';

export const NPY_MAGIC = '\x93NUMPY';

const NATIVE_DOUBLES = endianness() === 'LE' ? '<f8' : '>f8';
const MAX_HEADER_BYTES = 1 << 16;
const ELEMENTS_PER_BLOCK = 1 << 14;

type ReadElement = (view: DataView, at: number, isLittleEndian: boolean) => number;

/** By NumPy's code for a type, which ends in its size. npyjs cannot do this: it reads no big-endian array. */
const ELEMENTS = new Map<string, ReadElement>([
  ['b1', (view, at) => Math.sign(view.getUint8(at))],
  ['i1', (view, at) => view.getInt8(at)],
  ['u1', (view, at) => view.getUint8(at)],
  ['i2', (view, at, little) => view.getInt16(at, little)],
  ['u2', (view, at, little) => view.getUint16(at, little)],
  ['i4', (view, at, little) => view.getInt32(at, little)],
  ['u4', (view, at, little) => view.getUint32(at, little)],
  ['i8', (view, at, little) => Number(view.getBigInt64(at, little))],
  ['u8', (view, at, little) => Number(view.getBigUint64(at, little))],
  ['f2', (view, at, little) => float16ToFloat32(view.getUint16(at, little))],
  ['f4', (view, at, little) => view.getFloat32(at, little)],
  ['f8', (view, at, little) => view.getFloat64(at, little)],
]);

interface Header {
  readElement: ReadElement;
  /** Such as "<f8": the byte order, the kind of number, and its size. */
  type: string;
  /** The shape, if the first axis runs fastest in the file. */
  fortranShape: number[] | undefined;
}

/** Reads an array of any shape, and returns it in row order. */
export async function readNpy(bytes: ByteReader, target: Target): Promise<Float64Array> {
  const { type, readElement, fortranShape } = await readHeader(bytes, target);
  const [isLittleEndian, elementBytes] = [!type.startsWith('>'), Number(type.slice(2))];
  const values = new Float64Array(target.length);
  const nextPlace = places(fortranShape ?? [target.length]);
  for (let left = target.length; left > 0; left -= ELEMENTS_PER_BLOCK) {
    const blockBytes = Math.min(left, ELEMENTS_PER_BLOCK) * elementBytes;
    const block = await bytes.read(blockBytes);
    if (block.length < blockBytes) throw damaged(target);
    // The commonest array is already laid out as the result is.
    if (type === NATIVE_DOUBLES && !fortranShape) {
      new Uint8Array(values.buffer).set(block, (target.length - left) * elementBytes);
      continue;
    }
    const view = new DataView(block.buffer, block.byteOffset, blockBytes);
    for (let at = 0; at < blockBytes; at += elementBytes) {
      values[nextPlace()] = readElement(view, at, isLittleEndian);
    }
  }
  const rest = (await bytes.peek(NPY_MAGIC.length)).toString('latin1');
  if (rest === NPY_MAGIC) throw severalArrays(target);
  if (rest !== '') throw damaged(target);
  return values;
}

export function encodeNpy(values: Float64Array): Uint8Array {
  return new Uint8Array(dump(values, [values.length]));
}

/** Refuses an array of the wrong type or size before any of it is read. */
async function readHeader(bytes: ByteReader, target: Target): Promise<Header> {
  const start = await bytes.read(NPY_MAGIC.length + 2);
  const sizeBytes = start[NPY_MAGIC.length] === 1 ? 2 : 4;
  const size = await bytes.read(sizeBytes);
  if (!start.toString('latin1').startsWith(NPY_MAGIC) || size.length < sizeBytes) throw damaged(target);
  const headerBytes = Math.min(size.readUintLE(0, sizeBytes), MAX_HEADER_BYTES);
  const header = (await bytes.read(headerBytes)).toString('latin1');

  if (/'descr'\s*:\s*\[/.test(header)) {
    throw badInput(`${target.source} holds NumPy records. Save one field, or a plain array.`);
  }
  const type = /'descr'\s*:\s*'([^']*)'/.exec(header)?.[1];
  const order = /'fortran_order'\s*:\s*(True|False)/.exec(header)?.[1];
  const shape = /'shape'\s*:\s*\(([\d\s,L]*)\)/.exec(header)?.[1];
  if (type === undefined || order === undefined || shape === undefined) throw damaged(target);
  const readElement = /^[<>|]/.test(type) ? ELEMENTS.get(type.slice(1)) : undefined;
  if (!readElement) {
    throw badInput(`${target.source} holds NumPy type ${excerpt(type)}. Save it as array.astype('<f8').`);
  }
  const sizes = (shape.match(/\d+/g) ?? []).map(Number);
  const count = sizes.reduce((product, axis) => product * axis, 1);
  if (count !== target.length) throw wrongCount(target, count === 1 ? '1 number' : `${count} numbers`);
  return { type, readElement, fortranShape: order === 'True' ? sizes : undefined };
}

/** Counts through an array with its first axis fastest, and gives each element's place in row order. */
function places(shape: readonly number[]): () => number {
  const axes = shape
    .filter((size) => size > 1)
    .map((size, axis, sizes) => ({
      size,
      index: 0,
      stride: sizes.slice(axis + 1).reduce((product, inner) => product * inner, 1),
    }));
  let next = 0;
  return () => {
    const place = next;
    for (const axis of axes) {
      next += axis.stride;
      if (++axis.index < axis.size) break;
      axis.index = 0;
      next -= axis.size * axis.stride;
    }
    return place;
  };
}

export function damaged({ source }: Target): Error {
  return badInput(`${source} is a NumPy file that is cut short or damaged.`);
}

export function severalArrays({ source }: Target): Error {
  return badInput(`${source} holds more than one array. Save one alone.`);
}
