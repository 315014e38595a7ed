import type { Part } from '../../packages/client/src/api/results.js';
import type { Store } from '../../packages/client/src/api/store.js';
import type { Call } from '../linearizability/index.js';
import type { Callers } from './callers.js';
import type { World } from './world/world.js';

export const LABEL = 'label:';

interface Upload {
  key: string;
  uploadId: string;
  /** By the label that each was sent with. */
  sent: Map<string, Uint8Array>;
  /** The latest acknowledged version of each number. */
  acknowledged: Map<number, number>;
  /** The version of the object that it became. */
  completedAt?: number;
}

/**
 * Uploads in parts, each worked on by all clients at once. The history judges the objects that they become. This
 * judges the rest: no acknowledged part is lost, and no upload is completed twice.
 */
export class Uploads {
  private readonly begun: Upload[] = [];

  constructor(
    private readonly world: World,
    private readonly callers: Callers,
    private readonly bytes: () => Uint8Array,
  ) {}

  /** One step of some upload. */
  async step(key: string, finish: (call: Call) => Promise<number | undefined>): Promise<void> {
    const { random } = this.world;
    const open = this.begun.filter(({ completedAt }) => completedAt === undefined).slice(-2);
    const upload = (random.chance(0.7) && open.length > 0 && random.pick(open)) || (await this.begin(key));
    if (!upload) return;
    const { uploadId } = upload;
    await Promise.all(Array.from({ length: random.between(0, 3) }, () => this.putPart(upload)));
    if (random.chance(0.6)) await this.complete(upload, finish);
    else if (random.chance(0.2))
      await this.ask('abortUpload', (store, id) => store.abortUpload(upload.key, uploadId, { id }));
  }

  /** Those that have lived through the faults and the repairs must still make whole objects. */
  async completeAll(finish: (call: Call) => Promise<number | undefined>): Promise<void> {
    for (const upload of this.begun)
      if (upload.completedAt === undefined) await this.complete(upload, finish);
  }

  private async begin(key: string): Promise<Upload | undefined> {
    const { random, scenario } = this.world;
    const expiresAfterMs = random.chance(0.3) ? random.between(1, 20) * scenario.epochMs : undefined;
    const begun = await this.ask('createUpload', (store, id) =>
      store.createUpload(key, { id, expiresAfterMs }),
    );
    if (!begun) return undefined;
    const upload = { ...begun, sent: new Map(), acknowledged: new Map() };
    this.begun.push(upload);
    return upload;
  }

  private async putPart({ key, uploadId, sent, acknowledged }: Upload): Promise<void> {
    const [number, label, data] = [
      this.world.random.pick([1, 2, 3, 9]),
      LABEL + this.world.newName(),
      this.bytes(),
    ];
    sent.set(label, data);
    const compact = this.world.random.pick([undefined, true]);
    const change = await this.ask(
      'putPart',
      (store, id) => store.putPart(key, uploadId, number, data, { id, compact, computed: { label } }),
      { data, compact },
    );
    if (change) acknowledged.set(number, Math.max(change.version, acknowledged.get(number) ?? 0));
  }

  private async complete(upload: Upload, finish: (call: Call) => Promise<number | undefined>): Promise<void> {
    const { world } = this;
    const { key, uploadId, sent } = upload;
    const due = [...upload.acknowledged];
    const listed = await this.ask('listParts', async (store) => {
      const parts: Part[] = [];
      for await (const part of store.listParts(key, { uploadId, pageSize: world.random.between(1, 5) }))
        parts.push(part);
      return parts;
    });
    if (!listed) return;
    for (const [number, version] of due) {
      if (!listed.some((part) => part.number === number && part.version >= version))
        world.fail('durable', `part ${number} of upload ${uploadId} was acknowledged, and is not listed`);
    }
    const parts = listed.filter(() => world.random.chance(0.8));
    if (parts.length === 0) return;
    const data = Buffer.concat(parts.map(({ computed }) => sent.get(computed.label)));
    const version = await finish({ kind: 'complete', key, uploadId, parts, data, id: world.newName() });
    if (version === undefined) return;
    if ((upload.completedAt ?? version) !== version)
      world.fail('linearizable', `upload ${uploadId} was completed twice`);
    upload.completedAt = version;
  }

  private ask<T>(
    kind: string,
    work: (store: Store, id: string) => Promise<T>,
    content = {},
  ): Promise<T | undefined> {
    const { world, callers } = this;
    const id = world.newName();
    return callers.aside(world.random.pick(callers.clients), { kind, id, ...content }, (store) =>
      work(store, id),
    );
  }
}
