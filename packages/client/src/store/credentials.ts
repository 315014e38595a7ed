// What the command and the gateway need of the cluster's list of credentials. It is not part of the SDK.
import { sleep } from '@rdcds/platform';
import {
  type ClientConfig,
  escapeControls,
  type GroupConfig,
  type OpenedList,
  openAsAdmin,
  openList,
  RdcdsError,
  Refusal,
  readerKeyOf,
} from '@rdcds/protocol';
import { Group } from '../groups/group.js';
import { status } from '../upkeep/status.js';
import { entryOf, routerOf } from './connect.js';

/** Nodes that run from the directory see its new files within about a second. */
const RELOAD_WAIT_MS = 2500;
const POLL_MS = 100;

/** One group, as the holder of its directory sees it. */
export class GroupLink {
  private readonly group: Group;

  constructor(config: GroupConfig) {
    this.group = new Group(entryOf(config, { format: 1, ...config }), config.cluster);
  }

  /** Null if no node answers. */
  async format(): Promise<number | null> {
    return (await status(this.group.client.cluster, 0)).format;
  }

  /** The newest list in the log, if there is one. */
  async list(): Promise<OpenedList | undefined> {
    const { list } = await this.group.client.catalog.ask('credentials', { known: null });
    return list ? openList(list) : undefined;
  }

  async submit({ signed }: OpenedList): Promise<void> {
    const { cluster, catalog } = this.group.client;
    await cluster.probeStale();
    const { rejection } = await catalog.submit(
      { type: 'credentials', list: signed },
      { weightBytes: signed.body.length },
    );
    if (rejection) throw new RdcdsError('CONFLICT', escapeControls(rejection.message));
  }

  /** For each node: whether it obeys the list, or undefined if it is down or has no quorum. */
  obeys({ hash }: OpenedList): Promise<(boolean | undefined)[]> {
    const { cluster } = this.group.client;
    const untilMs = cluster.runtime.now() + RELOAD_WAIT_MS;
    const ask = async (node: number): Promise<boolean | undefined> => {
      const verdict = await cluster.call(node, 'credentials', { known: hash }).then(
        ({ value }) => value.hash === hash,
        (error: unknown) => (error instanceof Refusal && error.code === 'UNAUTHORIZED' ? false : undefined),
      );
      if (verdict !== false || cluster.runtime.now() > untilMs) return verdict;
      await sleep(cluster.runtime, POLL_MS);
      return ask(node);
    };
    return Promise.all(cluster.urls.map((_, node) => ask(node)));
  }

  /** What each node that answers says of when it last had a request from each credential. */
  async lastUses(): Promise<[name: string, time: number][]> {
    const { cluster } = this.group.client;
    const answers = await Promise.allSettled(
      cluster.urls.map((_, node) => cluster.call(node, 'lastUses', null)),
    );
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value.value : []));
  }

  close(): Promise<void> {
    return this.group.close();
  }
}

/** Reads the S3 keys of all credentials, which takes an admin's config without a prefix. */
export function s3KeyReader(config: ClientConfig): {
  read(): Promise<Map<string, string>>;
  close(): Promise<void>;
} {
  const router = routerOf(config);
  let [known, secrets]: [string | null, Map<string, string>] = [null, new Map()];
  const readFrom = async ({ client }: Group): Promise<Map<string, string>> => {
    const { hash, list } = await client.catalog.ask('credentials', { known }, 'auto');
    const opened = list && openList(list);
    if (opened) [known, secrets] = [hash, openAsAdmin(opened, readerKeyOf(config))];
    return secrets;
  };
  return {
    // Every group has the same credentials, so the first that answers will do.
    async read() {
      await router.followConfig();
      const [first, ...others] = router.groups as [Group, ...Group[]];
      return others.reduce((reading, group) => reading.catch(() => readFrom(group)), readFrom(first));
    },
    close: () => router.close(),
  };
}
