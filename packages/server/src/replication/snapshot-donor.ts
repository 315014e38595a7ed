import { FIRST_FORMAT, KIB, pack } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { FrozenRows, Row } from '../storage/row-store.js';
import { PAST_ALL_KEYS } from '../storage/rows.js';
import type { CatalogSlots } from './catalog-slots.js';
import type { SendToPeer, SnapshotRequest } from './peer-messages.js';

const PAGE_BYTES = 256 * KIB;
const IDLE_LIMIT_MS = 5000;

interface Transfer {
  id: string;
  frozen?: { rows: FrozenRows; prefix: string };
  lastAskedMs: number;
}

/** Serves this node's catalog, a page at a time, to nodes that lag behind its log. */
export class SnapshotDonor {
  private readonly transfers = new Map<number, Transfer>();

  constructor(
    private readonly context: NodeContext,
    private readonly slots: CatalogSlots,
    private readonly send: SendToPeer,
    private readonly pageRows: number,
  ) {}

  /** While it is, the log must stay: the receiver goes on from where the snapshot ends. */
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
    const catalog = this.slots.current;
    await this.context.store.checkpoint();
    if (this.transfers.get(request.from) !== transfer || catalog !== this.slots.current) return;
    transfer.frozen = { rows: this.context.store.freeze(), prefix: this.slots.activePrefix };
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
    const { format } = this.context.store;
    const next = last ? `${last[0]}\0` : null;
    this.send(from, {
      type: 'snapshot-page',
      from: this.context.node,
      transfer: transfer.id,
      cursor,
      rows,
      next,
      ...(format > FIRST_FORMAT && { format }),
    });
  }

  private end(node: number): void {
    this.transfers.get(node)?.frozen?.rows.close();
    this.transfers.delete(node);
  }
}
