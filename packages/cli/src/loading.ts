// Loading code cheaply. Left alone, V8 spends a third of a short command's time optimising two functions that
// are about to fall idle: Node's scanner of CommonJS exports, and undici's HTTP parser.
import { setFlagsFromString } from 'node:v8';

/** About a thousand answers for the parser, and some milliseconds of work for a coding kernel. */
const WASM_BYTES_BEFORE_OPTIMISING = 100_000_000;

/** Later releases of Node scan in native code or WebAssembly. */
const SCANS_IN_JAVASCRIPT = process.versions.node.startsWith('20.');

export async function withoutOptimiser<T>(load: () => Promise<T>): Promise<T> {
  if (!SCANS_IN_JAVASCRIPT) return load();
  setFlagsFromString('--no-opt');
  try {
    return await load();
  } finally {
    setFlagsFromString('--opt');
  }
}

/** For what brings large CommonJS libraries with it. */
export async function loadCheaply<T>(load: () => Promise<T>): Promise<T> {
  // While a flag is changed, Node cannot use the compiled code that it ships for its own modules.
  await Promise.all([import('node:http'), import('node:tls'), import('node:zlib')]);
  return withoutOptimiser(load);
}

export async function loadClient(): Promise<typeof import('@rdcds/client')> {
  const client = await loadCheaply(() => import('@rdcds/client'));
  setFlagsFromString(`--wasm-tiering-budget=${WASM_BYTES_BEFORE_OPTIMISING}`);
  return client;
}
