// Uploads in parts. The catalog settles all races, so any client can go on with an upload that another began.
import {
  MAX_PAGE_ENTRIES,
  MAX_VERSION,
  notFound,
  type ObjectRecord,
  originOf,
  quote,
  RdcdsError,
  type Slot,
} from '@rdcds/protocol';
import type { Labels } from './attributes/labels.js';
import type { Changes } from './changes/changes.js';
import { commitRecipe, partRecipe, putRecipe } from './changes/recipes.js';
import type { Source } from './changes/source.js';
import type { Catalog } from './cluster/catalog.js';
import type { Cluster } from './cluster/cluster.js';
import type { Coder } from './coder.js';
import type {
  CompleteOptions,
  PartListOptions,
  PartOptions,
  PlainOptions,
  UploadOptions,
} from './options.js';
import { existing } from './records.js';
import type { Change, Part, Upload } from './results.js';

const WEEK_MS = 7 * 24 * 3600 * 1000;

interface UploadParts {
  catalog: Catalog;
  coder: Coder;
  changes: Changes;
  labels: Labels;
  cluster: Cluster;
  /** For a part that does not say. */
  compact: boolean;
}

export class Uploads {
  constructor(private readonly parts: UploadParts) {}

  async create(key: string, options: UploadOptions): Promise<Pick<Upload, 'key' | 'uploadId'>> {
    const { changes, labels, cluster } = this.parts;
    const expiresAfterEpochs = Math.min(
      MAX_VERSION,
      Math.ceil((options.expiresAfterMs ?? WEEK_MS) / cluster.epochMs),
    );
    const recipe = commitRecipe({ kind: 'begin', expiresAfterEpochs }, ['upload', 0]);
    const { version } = await changes.make(key, options, { ...recipe, sealer: labels.sealerOf(options) });
    return { key, uploadId: String(version) };
  }

  async stat(key: string, uploadId: string): Promise<Upload> {
    return this.describe(await this.recordOf(key, slotOf(key, uploadId)));
  }

  putPart(
    key: string,
    uploadId: string,
    number: number,
    source: Source,
    options: PartOptions,
  ): Promise<Change> {
    const { changes, labels, compact } = this.parts;
    const put = putRecipe(this.parts, source, options.compact ?? compact);
    const recipe = partRecipe(put, slotOf(key, uploadId), number);
    return changes.make(key, options, { ...recipe, sealer: labels.sealerOf(options) });
  }

  async *listParts(key: string, options: PartListOptions): AsyncGenerator<Part> {
    const { catalog, labels } = this.parts;
    const { uploadId, pageSize: limit = MAX_PAGE_ENTRIES } = options;
    const slot = uploadId === undefined ? undefined : slotOf(key, uploadId);
    const { created, parts, computed: isAsCompleted } = await this.recordOf(key, slot);
    if (!parts || !(slot || isAsCompleted)) return;
    for (let after: number | undefined = options.after ?? 0; after !== undefined; ) {
      const page = await catalog.parts({ key, created, after, limit, local: false });
      if (slot && (!page || page.isComplete))
        throw new RdcdsError('NOT_FOUND', notFound({ key, slot }).message);
      if (!page)
        throw new RdcdsError('CONFLICT', `${quote(key)} was replaced while its parts were being listed.`);
      for (const { number, version, size, modified, offset, sealed } of page.parts) {
        const { computed } = await labels.open({ key, slot }, sealed);
        yield {
          number,
          version,
          size,
          modified: new Date(modified).toISOString(),
          ...(offset !== null && { offset }),
          computed,
        };
      }
      after = page.parts[limit - 1]?.number;
    }
  }

  async complete(
    key: string,
    uploadId: string,
    chosen: readonly Pick<Part, 'number' | 'version'>[],
    options: CompleteOptions,
  ): Promise<Change> {
    const { catalog, changes, labels } = this.parts;
    const slot = slotOf(key, uploadId);
    const parts = chosen.map(({ number, version }): [number, number] => [number, version]);
    let { attributes } = options;
    if (!attributes) {
      // If it is gone, the change says so, or finds that its id has been used.
      const { record } = await catalog.lookUp(key, { slot, check: () => options.signal?.throwIfAborted() });
      attributes = (await labels.open({ key, slot }, record?.sealed)).attributes;
    }
    const sealer = labels.sealerOf({ attributes, computed: options.computed });
    return changes.make(key, options, {
      ...commitRecipe({ kind: 'complete', upload: slot[1], parts }),
      sealer,
    });
  }

  async abort(key: string, uploadId: string, options: PlainOptions): Promise<void> {
    const slot = slotOf(key, uploadId);
    const { version } = await this.parts.changes.make(key, options, commitRecipe({ kind: 'delete' }, slot));
    if (version === 0) throw new RdcdsError('NOT_FOUND', notFound({ key, slot }).message);
  }

  private async recordOf(key: string, slot: Slot | undefined): Promise<ObjectRecord> {
    return existing({ key, slot }, (await this.parts.catalog.lookUp(key, { slot })).record);
  }

  async describe(record: ObjectRecord): Promise<Upload> {
    const { attributes } = await this.parts.labels.open(record, record.sealed);
    return {
      key: record.key,
      uploadId: String(originOf(record)),
      started: new Date(record.modified).toISOString(),
      attributes,
    };
  }
}

/** The number that `afterUploadId` stands for in a listing. */
export function afterNumberOf(uploadId: string | undefined): number | undefined {
  const number = uploadId === undefined ? undefined : numberOf(uploadId);
  if (uploadId === undefined || number !== undefined) return number;
  throw new RdcdsError(
    'INVALID_ARGUMENT',
    `Invalid options.afterUploadId: ${quote(uploadId)} is not the id of an upload.`,
  );
}

function numberOf(uploadId: string): number | undefined {
  return /^[1-9]\d{0,13}$/.test(uploadId) ? Number(uploadId) : undefined;
}

function slotOf(key: string, uploadId: string): Slot {
  const number = numberOf(uploadId);
  if (number !== undefined) return ['upload', number];
  throw new RdcdsError('NOT_FOUND', `There is no upload ${quote(uploadId.slice(0, 100))} to ${quote(key)}.`);
}
