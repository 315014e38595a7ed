// Choices that last as long as the tab does, across views and reloads.
import { useState } from 'preact/hooks';

/** Stored choices are keyed by the token, since a console that is restarted may have another config. */
const RUN = new URLSearchParams(location.search).get('token')?.slice(0, 8);

/** A copy of the stored choices, for a browser that allows no storage. */
const memory = new Map<string, unknown>();

/** Like `useState`, for what JSON can hold. It is undefined until it is first set. */
export function useSessionState<T>(name: string): [T | undefined, (value: T | undefined) => void] {
  const key = `${RUN} ${name}`;
  const [value, setValue] = useState(
    () => (memory.has(key) ? memory.get(key) : stored(key)) as T | undefined,
  );
  function keep(next: T | undefined): void {
    setValue(next);
    memory.set(key, next);
    try {
      sessionStorage.setItem(key, JSON.stringify(next ?? null));
    } catch {
      // Without storage, the choice holds until a reload.
    }
  }
  return [value, keep];
}

function stored(key: string): unknown {
  try {
    return JSON.parse(sessionStorage.getItem(key) ?? 'null') ?? undefined;
  } catch {
    return undefined;
  }
}
