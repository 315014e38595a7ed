import { randomBytes } from 'node:crypto';

export type Cancel = () => void;

/** The clock, timers and randomness. Clients and nodes get them only from here, so a simulator can supply its own. */
export interface Runtime {
  /** Milliseconds on a clock that never jumps. */
  now(): number;
  /** Milliseconds since 1970. It may be wrong or jump, so nodes decide by the median of their clocks, and never by one. */
  wallTime(): number;
  /** A `background` timer does not keep the process alive. */
  after(delayMs: number, action: () => void, background?: boolean): Cancel;
  /** Runs `action` once the input that has already arrived is handled. */
  defer(action: () => void): void;
  /** A number in [0, 1) for jitter. It must never be used for noise or secrets. */
  random(): number;
  /** A unique and unguessable string of letters, digits and dashes. */
  nonce(): string;
  /** Bytes from the cryptographic generator. */
  secretBytes(length: number): Uint8Array;
}

export const systemRuntime: Runtime = {
  now: () => performance.now(),
  wallTime: () => Date.now(),
  after(delayMs, action, background = false) {
    const timer = setTimeout(action, delayMs);
    if (background) timer.unref();
    return () => clearTimeout(timer);
  },
  defer: (action) => void setImmediate(action),
  random: Math.random,
  // A nonce is kept short, since every change carries one to every node several times.
  nonce: () => BigInt(`0x${randomBytes(12).toString('hex')}`).toString(36),
  secretBytes: randomBytes,
};

export function sleep(runtime: Runtime, delayMs: number, background = false): Promise<void> {
  return new Promise((resolve) => runtime.after(delayMs, resolve, background));
}

/** Calls `action` every `periodMs`, in the background, until cancelled. */
export function every(runtime: Runtime, periodMs: number, action: () => void): Cancel {
  let cancel: Cancel;
  const schedule = (): void => {
    cancel = runtime.after(
      periodMs,
      () => {
        schedule();
        action();
      },
      true,
    );
  };
  schedule();
  return () => cancel();
}

/** The result of `work`, or undefined if it takes longer than `limitMs`. The work itself goes on. */
export function within<T>(runtime: Runtime, limitMs: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = runtime.after(limitMs, () => resolve(undefined));
    work.then(resolve, reject).finally(cancel);
  });
}

/** Stops waiting for what cannot itself be aborted, such as a write that nobody reads. */
export function unlessAborted<T>(signal: AbortSignal | undefined, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<T>(): Deferred<T> {
  const result = {} as Deferred<T>;
  result.promise = new Promise<T>((resolve, reject) => {
    result.resolve = resolve;
    result.reject = reject;
  });
  return result;
}
