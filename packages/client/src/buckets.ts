// Bucket `b` is the keys that start with `b/`. It exists if it was created or has a key, so the SDK and S3 tools
// see the same objects. Its own record holds only its attributes, and is in the group that owns the key `b/`.
import {
  isBucketName,
  notFound,
  type ObjectRecord,
  originOf,
  quote,
  RdcdsError,
  type Slot,
  versionOf,
} from '@rdcds/protocol';
import { checkedAttributes } from './attributes/label.js';
import { commitRecipe, labelRecipe } from './changes/recipes.js';
import type { Router } from './groups/router.js';
import type { Attributes, BucketOptions, ChangeOptions, PlainOptions } from './options.js';
import type { Bucket, Change } from './results.js';
import type { Session } from './session.js';

const SLOT: Slot = ['bucket', 0];

export class Buckets {
  constructor(private readonly router: Router) {}

  async create(name: string, options: BucketOptions): Promise<Change> {
    const [key, attributes] = [`${name}/`, checkedAttributes('attributes', options.attributes ?? {})];
    const create = ({ changes, labels }: Session): Promise<Change> =>
      changes.make(
        key,
        { ...options, ifVersion: 0 },
        { ...labelRecipe(SLOT), sealer: labels.sealerOf({ attributes }) },
      );
    try {
      return await this.router.at(key, create, options);
    } catch (error) {
      throw hasCode(error, 'CONFLICT')
        ? new RdcdsError('CONFLICT', `Bucket ${quote(name)} exists already.`)
        : error;
    }
  }

  async stat(name: string): Promise<Bucket> {
    const key = `${name}/`;
    const created = await this.router.at(key, async (session) => {
      const { record } = await session.catalog.lookUp(key, { slot: SLOT });
      return record && describe(session, record);
    });
    const bucket = created ?? (await this.impliedBy(name));
    if (!bucket) throw new RdcdsError('NOT_FOUND', notFound({ key, slot: SLOT }).message);
    return bucket;
  }

  async *list(): AsyncGenerator<Bucket> {
    const records = new Map<string, [Session, ObjectRecord] | undefined>();
    for await (const [, entry] of this.router.list({}, '/'))
      if (typeof entry === 'string') records.set(entry.slice(0, -1), undefined);
    for await (const found of this.router.records({ space: 'bucket' }))
      records.set(found[1].key.slice(0, -1), found);
    const names = [...records.keys()].filter(isBucketName);
    for (const name of names.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))) {
      const found = records.get(name);
      const bucket = found ? await describe(...found) : await this.impliedBy(name);
      if (bucket) yield bucket;
    }
  }

  async setAttributes(name: string, given: Attributes, options: ChangeOptions): Promise<Change> {
    const [key, attributes] = [`${name}/`, checkedAttributes('attributes', given)];
    const set = (conditions: ChangeOptions): Promise<Change> =>
      this.router.at(
        key,
        ({ changes, labels }) =>
          changes.make(key, conditions, { ...labelRecipe(SLOT), sealer: labels.resealerOf(attributes) }),
        options,
      );
    try {
      return await set(options);
    } catch (error) {
      // Its group does not see the keys that other groups have.
      if (!hasCode(error, 'NOT_FOUND') || !this.maySpanGroups || !(await this.impliedBy(name))) throw error;
      return set({ ...options, ifVersion: 0 });
    }
  }

  async delete(name: string, options: PlainOptions): Promise<{ deleted: boolean }> {
    const key = `${name}/`;
    const remove = async (session: Session): Promise<[Session, number]> => {
      await session.cluster.probeStale();
      if (this.maySpanGroups) await this.checkEmpty(session, name, options.id);
      return [
        session,
        (await session.changes.make(key, options, commitRecipe({ kind: 'delete' }, SLOT))).version,
      ];
    };
    const [session, version] = await this.router.at(key, remove, options);
    // The bucket is gone, and an error would say that nothing changed. An upload that is left expires by itself.
    await this.abortUploads(name, session, version, options.signal).catch(() => undefined);
    return { deleted: version > 0 };
  }

  private get maySpanGroups(): boolean {
    return this.router.members.some(({ session }) => session.cluster.vitals.group !== undefined);
  }

  /** The commit checks only its own group's keys. One that comes later in another makes the bucket exist again. */
  private async checkEmpty({ catalog }: Session, name: string, id: string | undefined): Promise<void> {
    if (!(await this.impliedBy(name))) return;
    if (id !== undefined && (await catalog.lookUp(`${name}/`, { slot: SLOT, id })).receipt) return;
    throw new RdcdsError('CONFLICT', `The bucket ${quote(name)} still has keys. Delete them first.`);
  }

  private async abortUploads(
    name: string,
    home: Session,
    before: number,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    for await (const [session, record] of this.router.records({ prefix: `${name}/`, space: 'upload' })) {
      // One that began after the deletion belongs to a later bucket of that name. Only one group's versions tell.
      if (session === home ? originOf(record) < before : before > 0)
        await session.changes.make(record.key, { signal }, commitRecipe({ kind: 'delete' }, record.slot));
    }
  }

  private async impliedBy(name: string): Promise<Bucket | undefined> {
    for await (const [, { modified }] of this.router.records({ prefix: `${name}/`, pageSize: 1 }))
      return { name, version: 0, created: new Date(modified).toISOString(), attributes: {} };
    return undefined;
  }
}

async function describe({ labels }: Session, record: ObjectRecord): Promise<Bucket> {
  const { key, modified, sealed } = record;
  const { attributes } = await labels.open(record, sealed);
  return {
    name: key.slice(0, -1),
    version: versionOf(record),
    created: new Date(modified).toISOString(),
    attributes,
  };
}

function hasCode(error: unknown, code: RdcdsError['code']): boolean {
  return error instanceof RdcdsError && error.code === code;
}
