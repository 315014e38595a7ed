import { isDeepStrictEqual } from 'node:util';
import type { Store } from '../../../packages/client/src/api/store.js';
import { LABEL } from '../uploads.js';
import type { World } from '../world/world.js';

const PREFIX = 'm/';
/** It is outside the prefix, since its deadline changes it. */
const DUE = 'n/due';
const NAMED = `${PREFIX}b/named`;

/** Objects of every kind that no call changes. However they move, all that a user can see of them stays the same. */
export class Bystanders {
  private truth: unknown;
  private uploadId = '';
  private deadlineMs = 0;

  constructor(
    private readonly world: World,
    private readonly bytes: () => Uint8Array,
  ) {}

  async create(store: Store, secrecy: number): Promise<void> {
    const label = { attributes: { label: `${LABEL}kept` }, computed: { label: `${LABEL}hash` }, secrecy };
    const { attributes, computed } = label;
    await store.createBucket('m', { attributes, secrecy });
    await store.put(`${PREFIX}a/plain`, this.bytes(), label);
    await store.put(`${PREFIX}a/changed`, this.bytes(), { ...label, compact: true });
    await store.append(`${PREFIX}a/changed`, this.bytes(), { secrecy });
    await store.createVector(`${PREFIX}b`, { length: 3, limit: 9, minContributions: 1, secrecy });
    await store.add(`${PREFIX}b`, [1, -2, 3], { secrecy });
    await store.closeVector(`${PREFIX}b`, { secrecy });
    // With no minimum it can be moved while it is open.
    const contributors = [(await store.whoami()).name, 'absent'];
    const rules = {
      length: 2,
      limit: 9,
      contributors,
      minContributions: 0,
      maxWeight: 5,
      form: '[2]',
      secrecy,
    };
    await store.createVector(NAMED, { ...rules, deadline: '2999-01-01T00:00:00Z' });
    await store.add(NAMED, [1, -2], { weight: 3, secrecy });
    // It meets its deadline in the storm, perhaps in the middle of a move. Clocks that are a year off would decide that.
    if (this.world.scenario.badClockRate === 0) {
      const { modified } = await store.stat(NAMED);
      this.deadlineMs = this.world.random.between(3000, 12_000);
      await store.createVector(DUE, { ...rules, deadline: new Date(Date.parse(modified) + this.deadlineMs) });
      await store.add(DUE, [4, 5], { weight: 2, secrecy });
    }
    for (const key of [`${PREFIX}c/done`, `${PREFIX}c/open`]) {
      const { uploadId } = await store.createUpload(key, { attributes, secrecy });
      const parts = [];
      for (const number of [2, 5]) {
        const options = { computed, secrecy, compact: number === 5 };
        parts.push({ number, ...(await store.putPart(key, uploadId, number, this.bytes(), options)) });
      }
      if (key.endsWith('done')) await store.completeUpload(key, uploadId, parts, { computed, secrecy });
      else this.uploadId = uploadId;
    }
    this.truth = await this.look(store);
  }

  async check(store: Store): Promise<void> {
    const seen = await this.look(store);
    if (isDeepStrictEqual(seen, this.truth)) return;
    const [now, before] = [seen, this.truth].map((one) => JSON.stringify(one));
    this.world.fail('linearizable', `objects that no call changed were\n${before}\nand now are\n${now}`);
  }

  /** For the calm. Whichever group had the key at its deadline, the vector must end up closed. */
  async checkDeadline(store: Store): Promise<void> {
    if (this.deadlineMs === 0) return;
    if (!(await store.stat(DUE)).closed) await this.world.scheduler.sleep(this.deadlineMs);
    const seen = [(await store.stat(DUE)).closed, (await store.getVector(DUE)).mean.join()];
    if (!isDeepStrictEqual(seen, [true, '4,5']))
      this.world.fail('progress', `after its deadline, a vector is ${seen}`);
  }

  private async look(store: Store): Promise<unknown[]> {
    const pageSize = this.world.random.between(1, 5);
    const seen: unknown[] = [await store.statBucket('m')];
    // Secrecy may rise, and whether a small object is compact depends on the shape.
    for await (const { secrecy: _, compact: __, ...stat } of store.list({ prefix: PREFIX, pageSize })) {
      const content =
        stat.type === 'bytes' ? (await store.get(stat.key)).data : (await store.getVector(stat.key)).values;
      seen.push(stat, content.join());
      for await (const part of store.listParts(stat.key, { pageSize })) seen.push(part);
    }
    const { secrecy: _, ...named } = await store.stat(NAMED);
    seen.push(
      named,
      (await store.getVector(NAMED)).weight,
      (await store.add(NAMED, [1, -2], { weight: 3 })).repeated,
    );
    for await (const entry of store.list({ prefix: PREFIX, delimiter: '/', pageSize }))
      seen.push(entry.prefix ?? entry.key);
    for await (const upload of store.listUploads({ prefix: PREFIX, pageSize })) seen.push(upload);
    for await (const part of store.listParts(`${PREFIX}c/open`, { uploadId: this.uploadId })) seen.push(part);
    return seen;
  }
}
