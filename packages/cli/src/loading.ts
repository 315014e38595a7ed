// Keeps short commands quick. Left alone, V8 spends a third of their time optimising two functions that will
// hardly run again: Node's scanner of CommonJS exports, and undici's HTTP parser.
import { setFlagsFromString } from 'node:v8';

/** V8 optimises WebAssembly after it has run this much: a thousand HTTP answers, or some milliseconds of coding. */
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

/** Imports a module that depends on large CommonJS libraries. */
export async function loadCheaply<T>(load: () => Promise<T>): Promise<T> {
  // Node's own modules load first, since a changed V8 flag makes Node discard their precompiled code.
  await Promise.all([import('node:http'), import('node:tls'), import('node:zlib')]);
  return withoutOptimiser(load);
}

export async function loadClient(): Promise<typeof import('@rdcds/client')> {
  const client = await loadCheaply(() => import('@rdcds/client'));
  setFlagsFromString(`--wasm-tiering-budget=${WASM_BYTES_BEFORE_OPTIMISING}`);
  return client;
}
