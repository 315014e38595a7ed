import type { Shape } from '@rdcds/coding/shares';
import { type Address, isUsersAddress, type ObjectRecord } from '@rdcds/protocol';
import { invariant } from '../invariant.js';
import type { Cell } from '../storage/table.js';
import type { Effects } from './entries.js';
import type { Parts } from './parts.js';
import type { Records } from './records.js';
import type { CatalogState } from './state.js';

/**
 * The changes that one command makes to records. It keeps the catalog's counts in step, and at the end works out which
 * contents no record names any more.
 */
export class Edit {
  /** Every address that was changed. */
  readonly addresses: Address[] = [];
  private readonly removed: ObjectRecord[] = [];
  private readonly placed = new Set<ObjectRecord>();

  constructor(
    private readonly records: Records,
    private readonly parts: Parts,
    private readonly state: Cell<CatalogState>,
    private readonly shape: Shape,
  ) {}

  /** Both must have the same address, and `before` must be what it holds now. */
  replace(before: ObjectRecord | undefined, after: ObjectRecord | undefined): void {
    const subject = after ?? before;
    if (!subject) return;
    if (after) assertCoherent(after, this.shape.nodes);
    invariant(!before || !after || after.version >= before.version, "a key's version never falls");
    this.records.replace(before, after);
    this.addresses.push(subject);
    if (before) this.placed.delete(before);
    if (after) this.placed.add(after);
    if (before && before.created !== after?.created) this.removed.push(before);
    if (isUsersAddress(subject)) this.count(before, after);
  }

  finish(): Required<Pick<Effects, 'retired' | 'relocated'>> {
    const [retired, relocated]: [number[], ObjectRecord[]] = [[], []];
    for (const gone of this.removed) {
      const survivor =
        [...this.placed].find(({ created }) => created === gone.created) ??
        (gone.isShared ? this.records.sharersOf(gone.created, 1)[0] : undefined);
      if (!survivor) {
        this.parts.deleteAll(gone);
        retired.push(gone.created);
      } else if (survivor.key !== gone.key || (gone.slot && !survivor.slot)) relocated.push(survivor);
    }
    return { retired, relocated };
  }

  private count(before: ObjectRecord | undefined, after: ObjectRecord | undefined): void {
    const below = (record: ObjectRecord | undefined): number =>
      record && record.secrecy < this.shape.slack ? 1 : 0;
    const state = this.state.edit();
    const added = (after ? 1 : 0) - (before ? 1 : 0);
    if ((after ?? before)?.slot) state.versions = (state.versions ?? 0) + added;
    else state.objects += added;
    state.belowFullSecrecy += below(after) - below(before);
    invariant(
      state.belowFullSecrecy >= 0 && state.belowFullSecrecy <= state.objects + (state.versions ?? 0),
      'every record is counted',
    );
    const retention = after?.lock?.retention;
    if (retention?.mode === 'compliance')
      state.lockedUntil = Math.max(state.lockedUntil ?? 0, retention.until);
  }
}

function assertCoherent(record: ObjectRecord, nodes: number): void {
  const { created, version, shares, size, parts, masked = 0, tagged = 0, expiry, slot, history } = record;
  invariant(created <= version && shares.length === nodes, "a record has each node's share");
  invariant(
    shares.every((share) => share === 0 || (share >= created && share <= version)),
    'a share is at a version that its content has had',
  );
  invariant(Math.max(masked, tagged) <= size, 'a mask or tags cover only bytes of the object');
  invariant(
    !parts || (parts.count >= 0 && parts.bytes <= size && parts.segments <= parts.end),
    "an object's parts fit within it",
  );
  invariant(!expiry === (slot?.[0] !== 'upload'), 'every upload expires, and nothing else does');
  invariant(
    slot?.[0] === 'version' ? history?.id === slot[1] : !history?.isMarker,
    'a version is in its own slot',
  );
}
