// Uploads in parts. All their state is in the catalog, so any client can go on with an upload that another began.
import {
  MAX_PAGE_ENTRIES,
  notFound,
  type ObjectRecord,
  originOf,
  quote,
  RdcdsError,
  type Slot,
} from '@rdcds/protocol';
import { checkArguments, lockFrom, versionIdFrom } from '../api/arguments.js';
import type { PartListOptions } from '../api/options.js';
import type { Part, Upload } from '../api/results.js';
import type { Store } from '../api/store.js';
import { checkedLabel } from '../attributes/labels.js';
import { errorOf, existing } from '../catalog/records.js';
import { beginRecipe, commitRecipe, partRecipe } from '../changing/recipes.js';
import type { ClusterClient } from '../groups/cluster-client.js';
import type { Router } from '../groups/router.js';
import type { Changes } from './changes.js';

const WEEK_MS = 7 * 24 * 3600 * 1000;

type UploadMethods = Pick<
  Store,
  'createUpload' | 'statUpload' | 'listUploads' | 'putPart' | 'listParts' | 'completeUpload' | 'abortUpload'
>;

export function uploadMethods(router: Router, changes: Changes): UploadMethods {
  return {
    async createUpload(key, options = {}) {
      checkArguments({ key, upload: options });
      const label = checkedLabel(options);
      // The slot's number is a placeholder. The catalog numbers the upload by the version of this commit.
      const recipe = {
        lock: lockFrom(options),
        ...beginRecipe(options.expiresAfterMs ?? WEEK_MS, ['upload', 0]),
      };
      const { version } = await changes.make(key, options, recipe, {
        sealerAt: ({ labels }) => labels.sealerOf(label),
      });
      return { key, uploadId: String(version) };
    },
    async statUpload(key, uploadId) {
      checkArguments({ key, uploadId });
      const slot = slotOf(key, uploadId);
      return router.call(key, {}, async (client) =>
        describe(client, existing({ key, slot }, (await client.catalog.lookUp(key, { slot })).record)),
      );
    },
    async *listUploads(options = {}) {
      checkArguments({ uploadList: options });
      const afterNumber = afterNumberOf(options.afterUploadId);
      for await (const [client, record] of router.records({ ...options, space: 'upload', afterNumber }))
        yield await describe(client, record);
    },
    putPart: (key, uploadId, number, data, options = {}) =>
      changes.withInput(data, (input) => {
        checkArguments({ key, uploadId, number, part: options });
        const label = checkedLabel(options);
        const recipe = partRecipe(
          input,
          options.compact ?? router.first.client.compact,
          slotOf(key, uploadId),
          number,
        );
        return changes.make(key, options, recipe, { sealerAt: ({ labels }) => labels.sealerOf(label) });
      }),
    async *listParts(key, options = {}) {
      checkArguments({ key, partList: options });
      const { pageSize = MAX_PAGE_ENTRIES } = options;
      let origin: number | undefined;
      for (let after: number | undefined = options.after ?? 0; after !== undefined; ) {
        const query: PartListOptions = { ...options, after };
        const page = await router.call(key, {}, (client) => pageOfParts(client, key, query, origin));
        yield* page.parts;
        [origin, after] = [page.origin, page.parts[pageSize - 1]?.number];
      }
    },
    async completeUpload(key, uploadId, chosen, options = {}) {
      checkArguments({ key, uploadId, parts: chosen, complete: options });
      const label = checkedLabel(options);
      const slot = slotOf(key, uploadId);
      const parts = chosen.map(({ number, version }): [number, number] => [number, version]);
      if (!options.attributes) {
        // If the upload is gone, the change below says so, or finds that it is a repeat.
        label.attributes = await router.call(key, options, async ({ catalog, labels }, { check }) => {
          const { record } = await catalog.lookUp(key, { slot, check });
          return (await labels.open({ key, slot }, record?.sealed)).attributes;
        });
      }
      const recipe = {
        lock: lockFrom(options),
        ...commitRecipe({ kind: 'complete', upload: slot[1], parts }),
      };
      return changes.make(key, options, recipe, { sealerAt: ({ labels }) => labels.sealerOf(label) });
    },
    async abortUpload(key, uploadId, options = {}) {
      checkArguments({ key, uploadId, plain: options });
      const slot = slotOf(key, uploadId);
      const { version } = await changes.make(key, options, commitRecipe({ kind: 'delete' }, slot));
      if (version === 0) throw errorOf(notFound({ key, slot }));
    },
  };
}

/** `origin` identifies the object of the earlier pages, even if it has moved to another group since. */
async function pageOfParts(
  { catalog, labels }: ClusterClient,
  key: string,
  { uploadId, versionId: given, after = 0, pageSize: limit = MAX_PAGE_ENTRIES }: PartListOptions,
  origin: number | undefined,
): Promise<{ parts: Part[]; origin?: number }> {
  const slot = uploadId === undefined ? undefined : slotOf(key, uploadId);
  const gone = (): RdcdsError =>
    slot
      ? errorOf(notFound({ key, slot }))
      : new RdcdsError('CONFLICT', `${quote(key)} was replaced while its parts were being listed.`, {
          details: { key },
        });
  const versionId = slot ? undefined : versionIdFrom(given);
  const { record: found } = await catalog.lookUp(key, { slot, versionId });
  if (origin !== undefined && (!found || originOf(found) !== origin)) throw gone();
  const record = existing({ key, slot, versionId }, found);
  // An object shows its parts only until its bytes change.
  if (origin === undefined && !(record.parts && (slot || record.computed))) return { parts: [] };
  const page = await catalog.parts({ key, created: record.created, after, limit, local: false });
  if (!page || (slot && page.isComplete)) throw gone();
  const parts: Part[] = [];
  for (const { number, version, size, modified, offset, sealed } of page.parts) {
    const { computed } = await labels.read({ key, slot }, sealed);
    parts.push({
      number,
      version,
      size,
      modified: new Date(modified).toISOString(),
      ...(offset !== null && { offset }),
      computed,
    });
  }
  return { parts, origin: originOf(record) };
}

async function describe({ labels }: ClusterClient, record: ObjectRecord): Promise<Upload> {
  const { attributes, problem } = await labels.read(record, record.sealed);
  return {
    key: record.key,
    uploadId: String(originOf(record)),
    started: new Date(record.modified).toISOString(),
    attributes,
    ...(problem && { problem }),
  };
}

/** The number that `afterUploadId` stands for in a listing. */
function afterNumberOf(uploadId: string | undefined): number | undefined {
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
