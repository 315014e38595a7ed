// The calls that clients make of a node. Each is validated, and checked against the caller's role, before its
// handler runs.
import {
  type Call,
  decodeRequest,
  encodeReply,
  LATEST_FORMAT,
  MIN_SERVED_FORMAT,
  type Parcel,
  parseMessage,
  Refusal,
  ROUTES,
  type RouteName,
  SHARE_ROUTES,
} from '@rdcds/protocol';
import type * as z from 'zod';
import { RELEASE } from '../release.js';
import { checkRoute } from './access.js';
import { list, listParts, listSettings, lookup, ping, status, submit } from './catalog-calls.js';
import { backlog, ranges, receipts } from './group-calls.js';
import { type Caller, type Handler, type NodeComponents, requireFormat } from './handler.js';
import { peek } from './peek.js';
import { read, stage } from './share-calls.js';
import {
  backups,
  condemn,
  damaged,
  holdsSuperseded,
  install,
  reported,
  unrefreshed,
} from './upkeep-calls.js';
import { credentials, lastUses, trail, trailEnd } from './user-calls.js';

const SLOW_CALL_MS = 1000;
/** A node says that it has users for this long after the last one's call. */
const USERS_LINGER_MS = 1000;
/** These answer while the catalog is still at format 1, as it is for a moment in a new or newly upgraded cluster. */
const ROUTES_AT_ANY_FORMAT: readonly RouteName[] = ['ping', 'status', ...SHARE_ROUTES];

const HANDLERS: { [R in RouteName]: Handler<R> } = {
  ping,
  status,
  lookup,
  list,
  parts: listParts,
  ranges,
  backlog,
  receipts,
  settings: listSettings,
  credentials,
  lastUses,
  trailEnd,
  trail,
  submit,
  stage,
  read,
  peek,
  damaged,
  condemn,
  install,
  reported,
  unrefreshed,
  holdsSuperseded,
  backups,
};

/** The metrics of one call. It holds none of the call's data. */
export interface CallReport {
  route: RouteName;
  /** For `submit` this is the kind of command or change, and otherwise the route. */
  operation: string;
  /** `OK`, or the code of the refusal or rejection. */
  result: string;
  durationMs: number;
  receivedBytes: number;
  sentBytes: number;
}

/** Answers clients' requests, whether they come over HTTP or a share stream. */
export class Service {
  private readonly boot: number;
  private lastUserMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly components: NodeComponents,
    private readonly onCall: (report: CallReport) => void = () => undefined,
  ) {
    this.boot = Math.floor(components.context.runtime.random() * 2 ** 32);
  }

  /**
   * Returns the reply's buffers, of which the large ones are the pool's. Throws a `Refusal` if the whole request is
   * bad.
   */
  async serve(route: RouteName, caller: Caller, request: Buffer): Promise<Uint8Array[]> {
    const { context, replica } = this.components;
    checkRoute(caller.grant, route);
    const { calls, format } = decodeRequest(request);
    // A ping is always answered, or an old client would report the node as down and never show the real reason.
    if (route !== 'ping') checkClientFormat(format, Math.max(context.catalog.format, MIN_SERVED_FORMAT));
    const answers = await Promise.all(calls.map((parcel) => this.answer(route, caller, parcel)));
    if (context.stopped) throw new Refusal('FAILED', 'the node is stopping');
    // A command is checked before it is proposed. Once it has been, its sender must learn the outcome.
    if (route !== 'submit') this.components.credentials.confirm(caller.grant);
    const { group } = context.catalog.state;
    const vitals = {
      epoch: context.catalog.state.epoch,
      applied: context.catalog.version,
      leader: replica.raft.leader,
      format: context.catalog.format,
      knownFormat: LATEST_FORMAT,
      boot: this.boot,
      ...(group && { group }),
      ...(context.runtime.now() - this.lastUserMs < USERS_LINGER_MS && { hasUsers: true as const }),
    };
    return encodeReply({ vitals, answers });
  }

  private async answer<R extends RouteName>(
    route: R,
    caller: Caller,
    parcel: Parcel,
  ): Promise<Parcel | Refusal> {
    const { context } = this.components;
    const { runtime, log } = context;
    const startedMs = runtime.now();
    let call: Call<R> | undefined;
    let answer: Parcel | Refusal;
    try {
      call = parseMessage(ROUTES[route].call as z.ZodType, parcel.value) as Call<R>;
      if (context.catalog.format < MIN_SERVED_FORMAT && !ROUTES_AT_ANY_FORMAT.includes(route))
        await requireFormat(this.components, MIN_SERVED_FORMAT);
      if (isFromUser(route, (call ?? {}) as CallSummary)) this.lastUserMs = startedMs;
      answer = await HANDLERS[route](this.components, caller, call, parcel.payload);
    } catch (error) {
      if (!(error instanceof Refusal)) log.error({ err: error, route }, 'a call failed');
      answer = error instanceof Refusal ? error : new Refusal('FAILED', 'internal error');
    }
    this.report(route, (call ?? {}) as CallSummary, parcel, answer, runtime.now() - startedMs);
    return answer;
  }

  private report(
    route: RouteName,
    call: CallSummary,
    request: Parcel,
    answer: Parcel | Refusal,
    durationMs: number,
  ): void {
    const operation = call.operation?.kind ?? call.type ?? route;
    const refused = answer instanceof Refusal;
    const result = refused ? answer.code : ((answer.value as AnswerSummary)?.rejection?.code ?? 'OK');
    const sentBytes = refused ? 0 : answer.payload.length;
    this.onCall({ route, operation, result, durationMs, receivedBytes: request.payload.length, sentBytes });
    const fields = { operation, id: call.id, key: call.key, result };
    const { log } = this.components.context;
    if (refused && result !== 'BUSY' && result !== 'MOVED')
      log.warn({ ...fields, cause: answer.message }, 'refused');
    else if (durationMs > SLOW_CALL_MS)
      log.info({ ...fields, ms: Math.round(durationMs) }, 'answered slowly');
    else if (route !== 'ping') log.debug(fields, 'answered');
  }
}

function checkClientFormat(known: number, format: number): void {
  if (known >= format) return;
  throw new Refusal(
    'FORBIDDEN',
    `the cluster is at format ${format}, and this client's release knows only format ${known}. ` +
      `Upgrade the client to rdcds ${RELEASE} or later`,
  );
}

/** Look-ups and commands are left out, since the keeper's own cannot be told from those of users. */
function isFromUser(route: RouteName, { upkeep, local }: CallSummary): boolean {
  return route === 'list' ? !local : (route === 'peek' || route === 'read' || route === 'stage') && !upkeep;
}

interface CallSummary {
  key?: string;
  id?: string | null;
  type?: string;
  operation?: { kind: string };
  upkeep?: boolean | null;
  local?: boolean | null;
}
type AnswerSummary = { rejection?: { code: string } } | null;
