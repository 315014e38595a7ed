// A store grows by groups. Each is a cluster of its own, owns some ranges of keys, and keeps a table of who owns which.
import {
  escapeControls,
  type GroupStep,
  holdingsOf,
  type KeyRange,
  type Outcome,
  type Ownership,
  RdcdsError,
} from '@rdcds/protocol';
import type { ClusterClient } from './cluster-client.js';

/** A group as the config has it. Addresses and secrets never come from the nodes, which could send a client astray. */
export interface GroupEntry {
  clusterId: string;
  open(): ClusterClient;
}

export class Group {
  readonly clusterId: string;
  readonly client: ClusterClient;
  /** The table as the group last told it. Undefined until then, and in a cluster that has joined no other. */
  table: Ownership | undefined;
  /** The error with which the last refresh of the table failed, if it did. */
  failure: unknown;
  private refreshing: Promise<void> | undefined;

  /** `knownClusterId` is any cluster of the store. A group whose table lacks it belongs to another store. */
  constructor(
    entry: GroupEntry,
    private readonly knownClusterId: string,
  ) {
    this.clusterId = entry.clusterId;
    this.client = entry.open();
  }

  /** Like `readTable`, but it joins a refresh that is already running, and notes a failure in place of rejecting. */
  refreshTable(): Promise<void> {
    this.refreshing ??= this.readTable()
      .catch((error: unknown) => {
        this.failure = error;
      })
      .then(() => {
        this.refreshing = undefined;
      });
    return this.refreshing;
  }

  /** Resolves to the table as it was at some moment during the call. */
  async readTable(): Promise<Ownership | undefined> {
    const { clusterId, knownClusterId } = this;
    const { ownership } = await this.client.catalog.ask('ranges', null);
    const isOfThisStore = ownership
      ? ownership.members[ownership.group - 1] === clusterId && ownership.members.includes(knownClusterId)
      : clusterId === knownClusterId;
    if (!isOfThisStore) {
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        `The config lists cluster ${clusterId}, which is no group of this store. Use one that \`rdcds group add\` wrote.`,
      );
    }
    [this.table, this.failure] = [ownership ?? undefined, undefined];
    return this.table;
  }

  /** Submits one step of a join or a move to the group's catalog. */
  submit(step: GroupStep): Promise<Outcome> {
    const weightBytes = step.kind === 'remember' ? step.receipts.length * 1500 : 0;
    return this.client.catalog.submit({ type: 'group', step }, { weightBytes });
  }

  /** Like `submit`, but it rejects if the step is refused. Resolves to the version in the step's receipt. */
  async require(step: GroupStep): Promise<number> {
    const { receipt, rejection } = await this.submit(step);
    if (receipt) return receipt.version;
    throw new RdcdsError(
      'CONFLICT',
      escapeControls(rejection?.message ?? 'The group did not take the step.'),
    );
  }

  async close(): Promise<void> {
    await this.client.catalog.close();
    await this.client.cluster.close();
  }
}

/** The keys that the group last said it owns. */
export function ownedBy({ table }: Group): KeyRange[] {
  const owned = table
    ? holdingsOf(table).filter(({ owner }) => owner === table.group)
    : [{ from: '', until: null }];
  return owned.map(({ from, until }) => ({ from, until }));
}
