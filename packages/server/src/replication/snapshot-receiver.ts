import { deferred, within } from '@rdcds/platform';
import { FIRST_FORMAT } from '@rdcds/protocol';
import { type CatalogState, isCatalogRow, STATE_ROW } from '../catalog/catalog.js';
import type { NodeContext } from '../context.js';
import { unknownFormat } from '../storage/failures.js';
import type { CatalogSlots } from './catalog-slots.js';
import type { SendToPeer, SnapshotPage } from './peer-messages.js';

const PAGE_TRIES = 4;
const PAGE_WAIT_MS = 750;

/** Fetches another node's catalog into the spare slot, and switches to it. */
export class SnapshotReceiver {
  private busy = false;
  private expected: { transfer: string; cursor: string; resolve(page: SnapshotPage): void } | undefined;

  constructor(
    private readonly context: NodeContext,
    private readonly slots: CatalogSlots,
    private readonly send: SendToPeer,
    /** Called in the transaction that switches. */
    private readonly onInstalled: (appliedBefore: number) => void,
  ) {}

  /** Does nothing while a fetch is running. If this one fails, the leader will ask again. */
  fetchFrom(donor: number): void {
    this.exclusively(async () => {
      await this.slots.clearSpare();
      if (await this.fetch(donor)) this.install(donor);
    });
  }

  /** Clears what a fetch that a crash cut short has left. */
  recover(): void {
    this.exclusively(async () => undefined);
  }

  receive(page: SnapshotPage): void {
    if (this.expected?.transfer === page.transfer && this.expected.cursor === page.cursor)
      this.expected.resolve(page);
  }

  private exclusively(work: () => Promise<void>): void {
    if (this.busy) return;
    this.busy = true;
    this.context.background(async () => {
      await work();
      await this.slots.clearSpare();
      this.busy = false;
    });
  }

  private async fetch(donor: number): Promise<boolean> {
    const transfer = this.context.runtime.nonce();
    const { spare } = this.slots;
    for (let cursor: string | null = ''; cursor !== null; ) {
      const page: SnapshotPage | undefined = await this.askForPage(donor, transfer, cursor);
      if (!page) return false;
      this.context.store.requireFormat(page.format ?? FIRST_FORMAT, 'a snapshot');
      for (const [key, row] of page.rows) {
        if (!isCatalogRow(key, row)) throw unknownFormat('a snapshot with a row of an unknown layout');
        spare.put(key, row);
      }
      await this.context.store.flush();
      cursor = page.next;
    }
    return true;
  }

  private async askForPage(
    donor: number,
    transfer: string,
    cursor: string,
  ): Promise<SnapshotPage | undefined> {
    const { promise, resolve } = deferred<SnapshotPage>();
    this.expected = { transfer, cursor, resolve };
    for (let tries = 0; tries < PAGE_TRIES && !this.context.stopped; tries++) {
      this.send(donor, { type: 'snapshot-request', from: this.context.node, transfer, cursor });
      const page = await within(this.context.runtime, PAGE_WAIT_MS, promise);
      if (page) return page;
    }
    return undefined;
  }

  private install(donor: number): void {
    const index = (this.slots.spare.get(STATE_ROW) as CatalogState | undefined)?.applied.index ?? 0;
    const appliedBefore = this.slots.current.state.applied.index;
    if (index <= appliedBefore) return;
    this.slots.swap();
    this.onInstalled(appliedBefore);
    this.context.log.info({ from: donor + 1, index }, 'caught up by snapshot');
  }
}
