// Bucket `b` is the keys that start with `b/`. It exists if it was created or has a key, so the SDK and S3 tools
// see the same objects. Its own record holds only its attributes.
import { isBucketName, notFound, type ObjectRecord, quote, RdcdsError, type Slot } from '@rdcds/protocol';
import type { Labels } from './attributes/labels.js';
import type { Changes } from './changes/changes.js';
import { commitRecipe, labelRecipe } from './changes/recipes.js';
import type { Catalog } from './cluster/catalog.js';
import type { Attributes, BucketOptions, ChangeOptions, PlainOptions } from './options.js';
import type { Bucket, Change } from './results.js';

const SLOT: Slot = ['bucket', 0];

export class Buckets {
  constructor(private readonly parts: { catalog: Catalog; changes: Changes; labels: Labels }) {}

  async create(name: string, options: BucketOptions): Promise<Change> {
    const recipe = { ...labelRecipe(SLOT), sealer: this.parts.labels.sealerOf(options) };
    try {
      return await this.parts.changes.make(`${name}/`, { ...options, ifVersion: 0 }, recipe);
    } catch (error) {
      const exists = error instanceof RdcdsError && error.code === 'CONFLICT';
      throw exists ? new RdcdsError('CONFLICT', `Bucket ${quote(name)} exists already.`) : error;
    }
  }

  async stat(name: string): Promise<Bucket> {
    const { record } = await this.parts.catalog.lookUp(`${name}/`, { slot: SLOT });
    const bucket = record ? await this.describe(record) : await this.impliedBy(name);
    if (!bucket) throw new RdcdsError('NOT_FOUND', notFound({ key: `${name}/`, slot: SLOT }).message);
    return bucket;
  }

  async *list(): AsyncGenerator<Bucket> {
    const { catalog } = this.parts;
    const records = new Map<string, ObjectRecord | undefined>();
    for await (const entry of catalog.list({}, '/'))
      if (typeof entry === 'string') records.set(entry.slice(0, -1), undefined);
    for await (const record of catalog.records({ space: 'bucket' }))
      records.set(record.key.slice(0, -1), record);
    const names = [...records.keys()].filter(isBucketName);
    for (const name of names.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))) {
      const record = records.get(name);
      const bucket = record ? await this.describe(record) : await this.impliedBy(name);
      if (bucket) yield bucket;
    }
  }

  setAttributes(name: string, attributes: Attributes, options: ChangeOptions): Promise<Change> {
    const { changes, labels } = this.parts;
    return changes.make(`${name}/`, options, { ...labelRecipe(SLOT), sealer: labels.resealerOf(attributes) });
  }

  async delete(name: string, options: PlainOptions): Promise<{ deleted: boolean }> {
    const { version } = await this.parts.changes.make(
      `${name}/`,
      options,
      commitRecipe({ kind: 'delete' }, SLOT),
    );
    // The bucket is gone, and an error would say that nothing changed. An upload that is left expires by itself.
    await this.abortUploads(name, version, options.signal).catch(() => undefined);
    return { deleted: version > 0 };
  }

  private async abortUploads(name: string, before: number, signal: AbortSignal | undefined): Promise<void> {
    const { catalog, changes } = this.parts;
    for await (const { key, slot, created } of catalog.records({ prefix: `${name}/`, space: 'upload' })) {
      // One that began after the deletion belongs to a later bucket of that name.
      if (created < before) await changes.make(key, { signal }, commitRecipe({ kind: 'delete' }, slot));
    }
  }

  private async describe(record: ObjectRecord): Promise<Bucket> {
    const { key, version, modified, sealed } = record;
    const { attributes } = await this.parts.labels.open(record, sealed);
    return { name: key.slice(0, -1), version, created: new Date(modified).toISOString(), attributes };
  }

  private async impliedBy(name: string): Promise<Bucket | undefined> {
    for await (const { modified } of this.parts.catalog.records({ prefix: `${name}/`, pageSize: 1 }))
      return { name, version: 0, created: new Date(modified).toISOString(), attributes: {} };
    return undefined;
  }
}
