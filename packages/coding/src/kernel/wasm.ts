// Assembles WebAssembly modules. It covers only the instructions that the kernels use.

/** Instructions in stack order, nested freely. */
export type Code = number | readonly Code[];

/** A compiled function. Its parameters are all i32, and it returns nothing. */
export type Routine = (a: number, b?: number, c?: number, d?: number) => void;

interface Memory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): number;
}

// Node's type definitions leave this global out.
declare const WebAssembly: {
  validate(binary: Uint8Array): boolean;
  Memory: new (limits: { initial: number }) => Memory;
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: { f: Routine } };
};

const PAGE_BYTES = 64 * 1024;
const END = 0x0b;

function unsigned(value: number): Code {
  return value < 0x80 ? value : [(value & 0x7f) | 0x80, unsigned(value >>> 7)];
}

function signed(value: bigint): Code {
  const low = Number(value & 0x7fn);
  return value >= -0x40n && value < 0x40n ? low : [low | 0x80, signed(value >> 7n)];
}

const simd = (opcode: number): Code => [0xfd, unsigned(opcode)];
const access =
  (opcode: Code) =>
  (offset = 0): Code => [opcode, 0, unsigned(offset)];

export const local = {
  get: (index: number): Code => [0x20, unsigned(index)],
  set: (index: number): Code => [0x21, unsigned(index)],
  tee: (index: number): Code => [0x22, unsigned(index)],
};

export const i32 = {
  type: 0x7f,
  const: (value: number): Code => [0x41, signed(BigInt(value))],
  load: access(0x28),
  lessThan: 0x49,
  add: 0x6a,
};

export const i64 = {
  type: 0x7e,
  const: (value: bigint | number): Code => [0x42, signed(BigInt(value))],
  load: access(0x29),
  load32: access(0x35),
  store: access(0x37),
  store32: access(0x3e),
  add: 0x7c,
  subtract: 0x7d,
  multiply: 0x7e,
  and: 0x83,
  shiftLeft: 0x86,
  shiftRightSigned: 0x87,
  shiftRight: 0x88,
};

export const v128 = {
  type: 0x7b,
  zero: [simd(0x0c), new Array<number>(16).fill(0)],
  load: access(simd(0x00)),
  store: access(simd(0x0b)),
  and: simd(0x4e),
  xor: simd(0x51),
};

export const i32x4 = { splat: simd(0x11), add: simd(0xae), subtract: simd(0xb1), minUnsigned: simd(0xb7) };
export const i64x2 = { splat: simd(0x12), add: simd(0xce), shiftRight: simd(0xcd) };

/** `counter = 0; do { body; counter += step } while (counter < limit)`, on locals. */
export function loop(counter: number, limit: number, step: number, body: Code): Code {
  const advance = [local.get(counter), i32.const(step), i32.add, local.tee(counter)];
  const repeatIfBelow = [local.get(limit), i32.lessThan, 0x0d, 0];
  return [i32.const(0), local.set(counter), 0x03, 0x40, body, advance, repeatIfBelow, END];
}

export interface Source {
  readonly parameters: number;
  /** The indexes of these locals follow those of the parameters. */
  readonly locals: readonly (readonly [count: number, type: number])[];
  readonly body: Code;
}

function flatten(code: Code, bytes: number[] = []): number[] {
  if (typeof code === 'number') bytes.push(code);
  else for (const part of code) flatten(part, bytes);
  return bytes;
}

function sized(code: Code): Code {
  const bytes = flatten(code);
  return [unsigned(bytes.length), bytes];
}

/** A module that imports the memory `m.m` and exports the function `f`. */
function assemble({ parameters, locals, body }: Source): Uint8Array {
  const name = (text: string): Code => sized([...Buffer.from(text)]);
  const section = (id: number, entry: Code): Code => [id, sized([1, entry])];
  const declarations = [locals.length, locals.map(([count, type]) => [unsigned(count), type])];
  return new Uint8Array(
    flatten([
      [...Buffer.from('\0asm'), 1, 0, 0, 0],
      section(1, [0x60, parameters, new Array<number>(parameters).fill(i32.type), 0]),
      section(2, [name('m'), name('m'), 2, 0, 1]),
      section(3, 0),
      section(7, [name('f'), 0, 0]),
      section(10, sized([declarations, body, END])),
    ]),
  );
}

/** False under `node --jitless`, and on processors without the vector instructions. */
export const hasSimd =
  typeof WebAssembly === 'object' &&
  WebAssembly.validate(
    assemble({ parameters: 0, locals: [[1, v128.type]], body: [v128.zero, local.set(0)] }),
  );

// All routines in a thread share one memory. That is safe because they are synchronous, and keep nothing in it.
let memory: Memory | undefined;
let bytes: Uint8Array = new Uint8Array(0);

/** The memory, grown to at least `length` bytes. Growing empties earlier views of it. */
export function reserve(length: number): Uint8Array {
  if (bytes.length < length) {
    memory ??= new WebAssembly.Memory({ initial: 0 });
    memory.grow(Math.ceil((length - bytes.length) / PAGE_BYTES));
    bytes = new Uint8Array(memory.buffer);
  }
  return bytes;
}

export function instantiate(source: Source): Routine {
  reserve(PAGE_BYTES);
  return new WebAssembly.Instance(new WebAssembly.Module(assemble(source)), { m: { m: memory } }).exports.f;
}
