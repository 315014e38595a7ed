// Sends the catalog to a node that is too far behind for the log. The receiver switches to it in one
// transaction, and only if it is newer than its own.

import { deferred, within } from '@rdcds/platform';
import { FIRST_FORMAT, KIB, pack } from '@rdcds/protocol';
import type { CatalogState } from '../catalog/state.js';
import { LETTERS } from '../catalog/tables.js';
import type { NodeContext } from '../context.js';
import { unknownFormat } from '../storage/failures.js';
import type { FrozenRows, Row } from '../storage/row-store.js';
import { PAST_ALL_KEYS } from '../storage/rows.js';
import type { CatalogPair } from './catalog-pair.js';
import type { SendToPeer, SnapshotPage, SnapshotRequest } from './peer-messages.js';

const PAGE_BYTES = 256 * KIB;
const IDLE_LIMIT_MS = 5000;

interface Transfer {
  id: string;
  frozen?: { rows: FrozenRows; prefix: string };
  lastAskedMs: number;
}

/** Serves this node's catalog, a page at a time, to nodes that lag behind its log. */
export class SnapshotSender {
  private readonly transfers = new Map<number, Transfer>();

  constructor(
    private readonly context: NodeContext,
    private readonly catalogs: CatalogPair,
    private readonly send: SendToPeer,
    private readonly pageRows: number,
  ) {}

  /** While a snapshot is being sent, the log must not be compacted: the receiver needs the entries that follow it. */
  get isServing(): boolean {
    return this.transfers.size > 0;
  }

  receive(request: SnapshotRequest): void {
    const transfer = this.transfers.get(request.from);
    if (transfer?.id === request.transfer) this.answer(transfer, request);
    else if (request.cursor === '') this.context.background(() => this.begin(request));
  }

  tick(): void {
    for (const [node, { lastAskedMs }] of this.transfers) {
      if (this.context.runtime.now() - lastAskedMs > IDLE_LIMIT_MS) this.end(node);
    }
  }

  stop(): void {
    for (const node of this.transfers.keys()) this.end(node);
  }

  private async begin(request: SnapshotRequest): Promise<void> {
    this.end(request.from);
    const transfer: Transfer = { id: request.transfer, lastAskedMs: this.context.runtime.now() };
    this.transfers.set(request.from, transfer);
    const catalog = this.catalogs.current;
    await this.context.store.checkpoint();
    if (this.transfers.get(request.from) !== transfer || catalog !== this.catalogs.current) return;
    transfer.frozen = { rows: this.context.store.freeze(), prefix: this.catalogs.activePrefix };
    this.answer(transfer, request);
  }

  private answer(transfer: Transfer, { from, cursor }: SnapshotRequest): void {
    if (!transfer.frozen) return;
    transfer.lastAskedMs = this.context.runtime.now();
    const { prefix } = transfer.frozen;
    const rows: Row[] = [];
    let bytes = 0;
    for (const [key, value] of transfer.frozen.rows.scan(
      prefix + cursor,
      prefix + PAST_ALL_KEYS,
      this.pageRows,
    )) {
      rows.push([key.slice(prefix.length), value]);
      bytes += key.length + pack(value).length;
      if (bytes > PAGE_BYTES) break;
    }
    const last = rows.at(-1);
    const next = last ? `${last[0]}\0` : null;
    this.send(from, {
      type: 'snapshot-page',
      from: this.context.node,
      transfer: transfer.id,
      cursor,
      rows,
      next,
      format: this.context.store.format,
    });
  }

  private end(node: number): void {
    this.transfers.get(node)?.frozen?.rows.close();
    this.transfers.delete(node);
  }
}

const PAGE_TRIES = 4;
const PAGE_WAIT_MS = 750;

/** Fetches another node's catalog into the spare one, and switches to it. */
export class SnapshotReceiver {
  private busy = false;
  private expected: { transfer: string; cursor: string; resolve(page: SnapshotPage): void } | undefined;

  constructor(
    private readonly context: NodeContext,
    private readonly catalogs: CatalogPair,
    private readonly send: SendToPeer,
    /** Called in the transaction that switches to the new catalog. */
    private readonly onInstalled: (versionBefore: number) => void,
  ) {}

  /** Starts a fetch, unless one is running. If it fails, the leader's next heartbeat prompts another. */
  fetchFrom(sender: number): void {
    this.exclusively(async () => {
      await this.catalogs.clearSpare();
      if (await this.fetch(sender)) this.install(sender);
    });
  }

  /** Clears the rows left by a fetch that a crash interrupted. */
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
      await this.catalogs.clearSpare();
      this.busy = false;
    });
  }

  private async fetch(sender: number): Promise<boolean> {
    const transfer = this.context.runtime.nonce();
    const { spare } = this.catalogs;
    for (let cursor: string | null = ''; cursor !== null; ) {
      const page: SnapshotPage | undefined = await this.askForPage(sender, transfer, cursor);
      if (!page) return false;
      this.context.store.requireFormat(page.format ?? FIRST_FORMAT, 'a snapshot');
      for (const [key, row] of page.rows) {
        if (!this.catalogs.current.tables.canRead(key, row))
          throw unknownFormat('a snapshot with a row of an unknown layout');
        spare.put(key, row);
      }
      await this.context.store.flush();
      cursor = page.next;
    }
    return true;
  }

  private async askForPage(
    sender: number,
    transfer: string,
    cursor: string,
  ): Promise<SnapshotPage | undefined> {
    const { promise, resolve } = deferred<SnapshotPage>();
    this.expected = { transfer, cursor, resolve };
    for (let tries = 0; tries < PAGE_TRIES && !this.context.stopped; tries++) {
      this.send(sender, { type: 'snapshot-request', from: this.context.node, transfer, cursor });
      const page = await within(this.context.runtime, PAGE_WAIT_MS, promise);
      if (page) return page;
    }
    return undefined;
  }

  private install(sender: number): void {
    const index = (this.catalogs.spare.get(LETTERS.state) as CatalogState | undefined)?.applied.index ?? 0;
    const appliedBefore = this.catalogs.current.state.applied.index;
    if (index <= appliedBefore) return;
    const versionBefore = this.catalogs.current.version;
    this.catalogs.swap();
    this.onInstalled(versionBefore);
    this.context.log.info({ from: sender + 1, index }, 'caught up by snapshot');
  }
}
