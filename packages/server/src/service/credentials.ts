// Decides which credentials this node accepts. It obeys the newest list that is signed by the key in its config, whether
// that list came with the config or through the log.
import {
  type Credential,
  credentialsAt,
  DIRECTORY_NAME,
  follows,
  isFullAdmin,
  type NodeConfig,
  type OpenedList,
  openList,
  prefixesOf,
  Refusal,
  SINCE_FORMAT,
  type SignedList,
  signedListSchema,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { NodeContext } from '../context.js';
import { plainForm } from '../storage/rows.js';
import { Cell, PREFIX } from '../storage/table.js';
import type { Grant } from './access.js';

/** The times of last use are written this seldom, so a crash loses at most so much of them. */
const SAVE_USES_MS = 60_000;

const FORKED =
  "ignoring the config's credentials, as they come from a directory that lacks changes which the cluster has. " +
  'Run `rdcds credentials` where it can reach the nodes, and grant or revoke again';

const ACCEPTED_FORM = plainForm(z.strictObject({ list: signedListSchema.nullable() }));
const USES_FORM = plainForm(z.strictObject({ uses: z.array(z.tuple([z.string(), z.number()])) }));

export type OwnCredentials = Pick<NodeConfig, 'credentials' | 'credentialList'>;

interface Known extends Credential {
  grant: Grant;
}

export class Credentials {
  private config: OwnCredentials = { credentials: [] };
  private fromConfig: OpenedList | undefined;
  /** The newest list that the log has brought. It is kept outside the catalog too, which a peer's snapshot can replace. */
  private fromLog: OpenedList | undefined;
  private readonly accepted: Cell<{ list: SignedList | null }>;
  private lastExamined: OpenedList | undefined;
  private byToken = new Map<string, Known>();
  private byAccessKey = new Map<string | undefined, Known>();
  /** By the hash of the token, so that a name which is granted anew starts as unused. */
  private readonly uses: Map<string, number>;
  private readonly savedUses: Cell<{ uses: [string, number][] }>;
  private usesSavedAt = 0;

  constructor(private readonly context: NodeContext) {
    const { store } = context;
    this.accepted = new Cell(store, `${PREFIX.cells}credentials`, ACCEPTED_FORM, { list: null });
    this.savedUses = new Cell(store, `${PREFIX.cells}uses`, USES_FORM, { uses: [] });
    this.fromLog = this.accepted.value.list ? openList(this.accepted.value.list) : undefined;
    this.uses = new Map(this.savedUses.value.uses);
  }

  load(config: OwnCredentials): void {
    this.config = config;
    this.fromConfig = config.credentialList && openList(config.credentialList);
    if (this.fromLog?.signed.key !== this.key) this.fromLog = undefined;
    this.lastExamined = undefined;
    this.index();
  }

  /** The key whose lists count. A config from before there was one does not take the node back to its old credentials. */
  get key(): string | undefined {
    return (this.fromConfig ?? this.fromLog)?.signed.key;
  }

  get logged(): OpenedList | undefined {
    this.followLog();
    return this.fromLog;
  }

  /** The config's list, if the log lacks it. Through the log it reaches the other nodes and the gateways. */
  get unpublished(): SignedList | undefined {
    const { fromConfig, logged } = this;
    return fromConfig && (!logged || follows(fromConfig, logged)) ? fromConfig.signed : undefined;
  }

  /** With `accessKeyId`, the caller is an admin's gateway, and gets only the rights of the credential that it acts for. */
  grantFor(tokenHash: string, accessKeyId: string | undefined): Grant {
    this.followLog();
    const bearer = this.use(this.byToken.get(tokenHash));
    if (accessKeyId === undefined) return bearer.grant;
    return this.use(isFullAdmin(bearer) ? this.byAccessKey.get(accessKeyId) : undefined).grant;
  }

  /**
   * Refuses a caller whose credential has gone since its request arrived. A node that has just started, or was cut off,
   * lets requests in by an old list, and learns of a revocation only as it catches up to answer them.
   */
  confirm({ tokenHash }: Grant): void {
    this.followLog();
    if (tokenHash !== undefined && !this.byToken.has(tokenHash)) throw unknownToken();
  }

  /** The time of each credential's last request to this node. Those that have made none are left out. */
  lastUses(): [name: string, time: number][] {
    return [...this.byToken.values()].flatMap(({ name, tokenHash }): [string, number][] => {
      const time = this.uses.get(tokenHash);
      return time === undefined ? [] : [[name, time]];
    });
  }

  private use(known: Known | undefined): Known {
    if (!known) throw unknownToken();
    const { runtime, catalog } = this.context;
    const now = runtime.wallTime();
    // Either clock may be behind: the node's own by a fault, and the cluster's while it waits after a jump.
    if (known.expires !== undefined && known.expires <= Math.max(now, catalog.state.time ?? 0)) {
      const expired = new Date(known.expires).toISOString();
      throw new Refusal('UNAUTHORIZED', `the credential expired at ${expired}`, { expired });
    }
    const isFirst = !this.uses.has(known.tokenHash);
    this.uses.set(known.tokenHash, now);
    if (
      (isFirst || Math.abs(now - this.usesSavedAt) > SAVE_USES_MS) &&
      catalog.format >= SINCE_FORMAT.credentials
    ) {
      this.usesSavedAt = now;
      this.savedUses.edit().uses = [...this.uses].filter(([hash]) => this.byToken.has(hash));
    }
    return known;
  }

  private followLog(): void {
    const { key, fromLog, context } = this;
    const list = key === undefined ? undefined : context.catalog.credentialLists.signedBy(key);
    if (!list || list === this.lastExamined) return;
    this.lastExamined = list;
    if (list.cluster !== context.cluster || (fromLog && !follows(list, fromLog))) return;
    this.fromLog = list;
    this.accepted.edit().list = list.signed;
    this.index();
    context.log.info({ list: list.number }, 'took a new list of credentials');
  }

  private index(): void {
    const { fromConfig, fromLog, context } = this;
    const isConfigCurrent =
      !fromLog || (fromConfig && (fromConfig.hash === fromLog.hash || follows(fromConfig, fromLog)));
    if (fromConfig && !isConfigCurrent && !follows(fromLog, fromConfig)) context.log.error({}, FORKED);
    const credentials = isConfigCurrent ? this.config.credentials : credentialsAt(fromLog, context.node);
    const hash = (fromLog ?? fromConfig)?.directoryHashes[context.node];
    const known = credentials.map((credential): Known => {
      const { name, role, shared, tokenHash } = credential;
      return { ...credential, grant: { name, role, shared, tokenHash, prefixes: prefixesOf(credential) } };
    });
    if (hash) {
      const directory = { name: DIRECTORY_NAME, role: 'monitor' } as const;
      const grant = { ...directory, prefixes: [''], isDirectory: true };
      known.push({ ...directory, prefix: '', tokenHash: Buffer.from(hash).toString('hex'), grant });
    }
    this.byToken = new Map(known.map((one) => [one.tokenHash, one]));
    this.byAccessKey = new Map(known.map((one) => [one.accessKeyId, one]));
  }
}

function unknownToken(): Refusal {
  return new Refusal('UNAUTHORIZED', 'the token is missing, revoked or of another cluster');
}
