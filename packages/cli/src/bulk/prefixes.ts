// Copies, moves and deletes the keys under a prefix. Each key is a change of its own, so a run that was cut short
// is finished by running it again.
import { isDeepStrictEqual } from 'node:util';
import { quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { type CopyOptions, copyObject, moveObject } from './copy.js';
import { md5Of } from './likeness.js';
import { Leftovers, unlessNotFound } from './parts.js';
import type { Run, Work } from './run.js';
import { folderHint, objectsOf, type Selection } from './selection.js';

export async function copyAll(run: Run, from: Selection, to: string, options: CopyOptions): Promise<void> {
  const { store } = from;
  const { signal, dryRun } = run;
  for await (const object of objectsOf(from)) {
    const { key, size } = object;
    if (object.type === 'vector') {
      run.skip(key, 'it is a vector');
      continue;
    }
    const target = to + key.slice(from.prefix.length);
    const copy: Work = async (advance) => {
      checkTarget(target, from.prefix);
      const there = md5Of(object) ? await unlessNotFound(store.stat(target)) : undefined;
      if (there && md5Of(there) === md5Of(object) && isDeepStrictEqual(there.attributes, object.attributes))
        return 'unchanged';
      if (!dryRun) run.addChange(await copyObject(store, key, target, { ...options, signal }, advance));
      return 'copied';
    };
    await run.start(key, size, copy, target);
  }
}

export async function moveAll(run: Run, from: Selection, to: string): Promise<void> {
  for await (const { key, type, closed } of objectsOf(from)) {
    const target = to + key.slice(from.prefix.length);
    const move: Work = async () => {
      checkTarget(target, from.prefix);
      if (!run.dryRun) await moveObject(from.store, key, target, { signal: run.signal });
      else if (type === 'vector' && !closed) throw wrongCall('It is a vector, and is not closed yet.');
      return 'moved';
    };
    await run.start(key, 0, move, target);
  }
}

export async function deleteAll(run: Run, selection: Selection): Promise<void> {
  const { store, prefix, isExcluded } = selection;
  for await (const { key } of objectsOf(selection)) await deleteKey(run, store, key);
  if (run.dryRun) return;
  const leftovers = await Leftovers.under(store, prefix);
  for (const key of leftovers.keys)
    if (!isExcluded(key.slice(prefix.length))) await leftovers.abort(key, run.signal);
}

export function deleteKey(run: Run, store: Selection['store'], key: string): Promise<void> {
  return run.start(key, 0, async () => {
    const existed = run.dryRun
      ? await unlessNotFound(store.stat(key))
      : (await store.delete(key, { signal: run.signal })).deleted;
    if (existed) return 'deleted';
    run.skip(key, `it did not exist${await folderHint(store, key)}`);
    return undefined;
  });
}

/** A target among the sources could replace one before its turn, or be taken for one. */
function checkTarget(target: string, from: string): void {
  if (!target.startsWith(from)) return;
  throw wrongCall(`It would become ${quote(target)}, which is itself under ${quote(from)}.`);
}
