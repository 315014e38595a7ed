// Copies, moves and deletes many keys. Each key is a change of its own, so a run that was cut short is finished by
// running it again.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Attributes, BulkOutcome, CopyOptions, Stat, Store } from '@rdcds/client';
import {
  type Advance,
  cachedSettings,
  fitsComputed,
  inheritedAttributes,
  objectsOf,
  plainLimitBytes,
  type Run,
  runBulk,
  type Selection,
  select,
  sizesOf,
  UnfinishedUploads,
} from '@rdcds/client/bulk';
import { etagOf } from '@rdcds/client/etag';
import { currentAttributes, md5Of } from '@rdcds/client/file-metadata';
import { createShape } from '@rdcds/coding/shares';
import { groupsOf, quote, unlessNotFound } from '@rdcds/protocol';
import { fullSecrecyOf, showBulk } from '../commands/bulk.js';
import { withStore } from '../commands/client.js';
import type { KeyFlags } from '../commands/keys.js';
import {
  checkNotBeyondFolder,
  checkNotEveryKey,
  checkPrefixPair,
  folderHint,
  warnUnlessFolder,
} from '../commands/slashes.js';
import { canAsk, confirm } from '../terminal/confirmation.js';
import { Interruption, wrongCall } from '../terminal/failure.js';
import { counted, showBytes } from '../terminal/output.js';
import { moveObject } from './move.js';
import { removeVersionsUnder } from './versions.js';

/**
 * A copy of a source without an MD5 gets this computed attribute, which identifies the source's bytes. The store drops
 * it if the copy's bytes change, so a later run can tell that the two are still the same.
 */
const COPY_OF = 'rdcds-copy-of';

type KeyVersion = Pick<Stat, 'key' | 'version'>;

export function copyAll(from: string, to: string, flags: KeyFlags): Promise<void> {
  checkPrefixPair(from, to, false);
  const { compact, secrecy } = flags;
  return withStore(flags, (store, config) => {
    const selection = select(store, from, flags.exclude);
    const maxPlainBytes = Math.max(
      ...groupsOf(config).map(({ shape }) => plainLimitBytes(createShape(shape))),
    );
    const work = async (run: Run): Promise<void> => {
      const onSource: CopyOptions['onSource'] = (source) => {
        run.warnOfLostAttributes(source);
        return { computed: (computed) => withOrigin(computed, source) };
      };
      const options = { compact, secrecy, onSource, signal: run.signal };
      for await (const source of objectsOf(selection)) {
        const target = to + source.key.slice(from.length);
        const copy = async (advance: Advance): Promise<BulkOutcome> => {
          checkTarget(target, from);
          const existing = await unlessNotFound(store.stat(target));
          if (existing && isUpToDate(existing, source, flags, maxPlainBytes)) return 'unchanged';
          const onProgress: CopyOptions['onProgress'] = ({ bytes }) => advance(bytes);
          if (!run.dryRun) run.addResult(await store.copy(source.key, target, { onProgress, ...options }));
          return 'copied';
        };
        if (source.type === 'vector') run.skip(source.key, 'it is a vector');
        else await run.start(source.key, source.size, copy, target);
      }
    };
    const summary = { action: 'copied', wantedSecrecy: secrecy ?? fullSecrecyOf(config) } as const;
    return showBulk(flags, summary, (options) => runBulk(options, { sizes: sizesOf(selection), work }));
  });
}

function isUpToDate(
  target: Stat,
  source: Stat,
  { compact, secrecy = 0 }: KeyFlags,
  maxPlainBytes: number,
): boolean {
  const md5 = md5Of(source);
  const hasBytes = md5 ? md5Of(target) === md5 : target.computed[COPY_OF] === originOf(source);
  // An object that is too small to gain is stored plainly, however often it is copied as compact.
  const hasClass =
    compact === undefined || compact === target.compact || (compact && target.size <= maxPlainBytes);
  const hasAttributes = isDeepStrictEqual(currentAttributes(target), inheritedAttributes(source, compact));
  return hasBytes && hasClass && hasAttributes && target.secrecy >= secrecy;
}

function withOrigin(computed: Attributes, source: Stat): Attributes {
  const marked = md5Of(source) ? computed : { ...computed, [COPY_OF]: originOf(source) };
  return fitsComputed(marked) ? marked : source.computed;
}

function originOf(source: Stat): string {
  return createHash('md5')
    .update(JSON.stringify([source.key, source.size, etagOf(source)]))
    .digest('hex');
}

export function moveAll(from: string, to: string, flags: KeyFlags): Promise<void> {
  checkPrefixPair(from, to, true);
  return withStore(flags, (store) => {
    const work = async (run: Run): Promise<void> => {
      for await (const { key, type, closed } of objectsOf(select(store, from, flags.exclude))) {
        const target = to + key.slice(from.length);
        const move = async (): Promise<BulkOutcome> => {
          checkTarget(target, from);
          if (!run.dryRun) await moveObject(store, key, target, { signal: run.signal });
          else if (type === 'vector' && !closed) throw wrongCall('It is a vector, and is not closed yet.');
          return 'moved';
        };
        await run.start(key, 0, move, target);
      }
    };
    return showBulk(flags, { action: 'moved' }, (options) => runBulk(options, { work }));
  });
}

export function deleteAll(prefix: string, flags: KeyFlags): Promise<void> {
  const asks = !flags.yes && !flags.dryRun;
  if (asks && !canAsk()) throw wrongCall('There is no terminal to ask on, so a recursive rm needs --yes.');
  if (flags.yes && !flags.dryRun) checkNotEveryKey(prefix, flags);
  return withStore(flags, async (store) => {
    if (flags.yes && !flags.dryRun && !flags.all) await checkNotBeyondFolder(store, prefix, flags.versions);
    warnUnlessFolder(prefix);
    const selection = select(store, prefix, flags.exclude);
    if (flags.versions) return removeVersionsUnder(selection, asks, flags);
    const agreed = asks ? await askToDelete(selection) : undefined;
    const work = async (run: Run): Promise<void> => {
      for await (const { key, version } of agreed ?? objectsOf(selection))
        await deleteKey(run, store, key, agreed && version);
      if (!run.dryRun) await (await UnfinishedUploads.of(selection)).abortAll(run.signal);
    };
    await showBulk(flags, { action: 'deleted' }, (options) => runBulk(options, { work }));
  });
}

export function deleteKeys(keys: string[], flags: KeyFlags): Promise<void> {
  return withStore(flags, (store) => {
    const work = async (run: Run): Promise<void> => {
      for (const key of keys) await deleteKey(run, store, key);
    };
    return showBulk(flags, { action: 'deleted' }, (options) =>
      runBulk(options, { sizes: keys.map(() => 0), work }),
    );
  });
}

/** Returns the versions that the user has agreed to lose. */
async function askToDelete(selection: Selection): Promise<KeyVersion[]> {
  const settingsOf = cachedSettings(selection.store);
  const listed: KeyVersion[] = [];
  let [bytes, lost] = [0, 0];
  for await (const { key, version, size, versionId = 'null' } of objectsOf(selection)) {
    listed.push({ key, version });
    bytes += size;
    if (versionId === 'null' && (await settingsOf(key)).versioning !== 'on') lost++;
  }
  const subject = `${counted(listed.length, 'object')} (${showBytes(bytes)}) under ${quote(selection.prefix)}`;
  const fate = lost === 0 ? '? They are kept as versions.' : `, ${lost} of them for good?`;
  const question = `Delete ${subject}${lost === listed.length ? ' for good?' : fate}`;
  if (!(await confirm(question))) throw new Interruption('Nothing was deleted.');
  return listed;
}

function deleteKey(run: Run, store: Store, key: string, ifVersion?: number): Promise<void> {
  return run.start(key, 0, async () => {
    const existed = run.dryRun
      ? await unlessNotFound(store.stat(key))
      : (await store.delete(key, { ifVersion, signal: run.signal })).deleted;
    if (existed) return 'deleted';
    // A reason is shown with a full stop after it.
    run.skip(key, `it did not exist.${await folderHint(store, key)}`.slice(0, -1));
    return undefined;
  });
}

/** A target under the source prefix could replace a source before its turn, or be taken for a source itself. */
function checkTarget(target: string, from: string): void {
  if (!target.startsWith(from)) return;
  throw wrongCall(`It would become ${quote(target)}, which is itself under ${quote(from)}.`);
}
