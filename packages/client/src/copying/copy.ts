// Two objects never share their stored shares, so a copy reads its source and codes it again in the client.
import { createHash } from 'node:crypto';
import { releaseChunk } from '@rdcds/platform';
import { hasCode, KIB, quote, RdcdsError } from '@rdcds/protocol';
import { checkArguments } from '../api/arguments.js';
import type { CopyOptions } from '../api/copy.js';
import type { Attributes, Progress } from '../api/options.js';
import type { Change, Stat, StreamResult } from '../api/results.js';
import type { Store } from '../api/store.js';
import { md5InEtag } from '../attributes/etag.js';
import { currentAttributes } from '../attributes/file-metadata.js';
import { sumOfCosts } from './cost.js';

/** The gateway sets this attribute on an object that is meant to be compact. */
const S3_CLASS = 'x-amz-storage-class';
const MAX_TRIES = 3;

/** Copies one version of an object. The cost is that of the read and the write together. */
export async function copy(
  store: Store,
  from: string,
  to: string,
  options: CopyOptions = {},
): Promise<Change> {
  checkArguments({ key: from });
  checkArguments({ key: to, copy: options });
  const { part, verify, versionId, signal, ifVersion, ifStamp, ifSourceVersion } = options;
  // A copy onto its own key fails if the object changes meanwhile. Unless the caller named a version, it starts over.
  const mayStartOver =
    from === to && (part ?? versionId ?? ifVersion ?? ifStamp ?? ifSourceVersion) === undefined;
  for (let tries = 1; ; tries++) {
    const read = await store.getStream(from, {
      offset: part?.offset,
      length: part?.length,
      verify,
      versionId,
      signal,
    });
    // Without a listener, an error that comes before the first read would end the process. That read throws it.
    read.stream.on('error', () => {});
    try {
      const change = await writeCopy(store, read, to, options);
      return { ...change, cost: sumOfCosts(change.cost, read.cost) };
    } catch (error) {
      if (!mayStartOver || !hasCode(error, 'CONFLICT')) throw error;
      if (tries === MAX_TRIES)
        throw error.within(`${quote(from)} was not copied onto itself, in ${tries} tries`);
    } finally {
      read.stream.destroy();
    }
  }
}

/** The attributes that a copy gets from its source. */
export function inheritedAttributes(source: Stat, compact: boolean | undefined): Attributes {
  const attributes = currentAttributes(source);
  if (compact === false) delete attributes[S3_CLASS];
  return attributes;
}

async function writeCopy(
  store: Store,
  read: StreamResult,
  to: string,
  options: CopyOptions,
): Promise<Change> {
  const {
    part,
    verify: _,
    versionId,
    ifSourceVersion = read.version,
    onSource,
    onProgress,
    ...writeOptions
  } = options;
  const source = await read.stat();
  if (source.version !== ifSourceVersion) {
    throw new RdcdsError(
      'CONFLICT',
      `${quote(source.key)} is at version ${source.version}, but was expected at version ${ifSourceVersion}.`,
      { details: { key: source.key, version: source.version, expectedVersion: ifSourceVersion } },
    );
  }
  const changes = (await onSource?.(source)) ?? {};
  const totalBytes = Math.min(part?.length ?? source.size, source.size - (part?.offset ?? 0));
  const inherited = part ? {} : source.computed;
  const knownMd5 = md5InEtag({ computed: inherited });
  const md5 = createHash('md5');

  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of read.stream as AsyncIterable<Uint8Array>) {
      if (!knownMd5) md5.update(chunk);
      changes.onData?.(chunk);
      yield chunk;
      releaseChunk(chunk);
    }
  }
  const common = {
    ...writeOptions,
    compact: options.compact ?? (source.compact || undefined),
    onProgress: onProgress && (({ bytes }: Progress) => onProgress({ bytes, totalBytes })),
    computed(): Attributes {
      const all = { ...inherited, etag: knownMd5 ?? md5.digest('hex') };
      if (changes.computed) return changes.computed(all);
      return fitsComputed(all) ? all : inherited;
    },
  };
  if (part) return store.putPart(to, part.uploadId, part.number, chunks(), common);

  const attributes = changes.attributes ?? options.attributes ?? inheritedAttributes(source, options.compact);
  // A copy onto itself may replace only what it has read, or it would undo a change that came in between.
  const { ifVersion = source.version, ifStamp = source.stamp } = options;
  return store.put(to, chunks(), {
    ...common,
    attributes,
    ...(source.key === to && versionId === undefined && { ifVersion, ifStamp }),
  });
}

/** Whether computed attributes are within their limit. JSON takes at least as many bytes as the limit counts. */
export function fitsComputed(computed: Attributes): boolean {
  return Buffer.byteLength(JSON.stringify(computed)) <= KIB;
}
