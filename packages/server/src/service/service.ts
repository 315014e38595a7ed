// The calls that clients make of a node. Each is validated, and checked against the caller's role, before its
// handler runs.
import {
  type Call,
  decodeRequest,
  encodeReply,
  LATEST_FORMAT,
  type Parcel,
  parseMessage,
  Refusal,
  ROUTES,
  type RouteName,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import type * as z from 'zod';
import { checkRoute } from './access.js';
import { list, listParts, lookup, ping, status, submit } from './catalog-calls.js';
import { backlog, ranges, receipts } from './group-calls.js';
import type { Caller, Handler, Parts, Speaker } from './handler.js';
import { condemn, damaged, install, peek, read, stage } from './share-calls.js';

const SLOW_CALL_MS = 1000;

const HANDLERS: { [R in RouteName]: Handler<R> } = {
  ping,
  status,
  lookup,
  list,
  parts: listParts,
  ranges,
  backlog,
  receipts,
  submit,
  stage,
  read,
  peek,
  damaged,
  condemn,
  install,
};

/** How one call went. It holds nothing of the payload. */
export interface CallReport {
  route: RouteName;
  /** For `submit`, the kind of command or change. Else the route. */
  operation: string;
  /** `OK`, or the code of the refusal or rejection. */
  result: string;
  durationMs: number;
  receivedBytes: number;
  sentBytes: number;
}

/** Answers clients' requests, whatever carries them. */
export class Service {
  constructor(
    private readonly parts: Parts,
    private readonly onCall: (report: CallReport) => void = () => undefined,
  ) {}

  /** Throws a `Refusal` if the request as a whole is no good. Large parts of the reply are the pool's. */
  async serve(route: RouteName, caller: Caller, request: Buffer): Promise<Uint8Array[]> {
    const { context, replica } = this.parts;
    checkRoute(caller.grant, route);
    const { calls, format } = decodeRequest(request);
    const speaker = { format, ...caller };
    const answers = await Promise.all(calls.map((parcel) => this.answer(route, speaker, parcel)));
    if (context.stopped) throw new Refusal('FAILED', 'the node is stopping');
    const { group } = context.catalog.state;
    const vitals = {
      epoch: context.catalog.state.epoch,
      applied: context.catalog.version,
      leader: replica.raft.leader,
      ...(format >= SINCE_FORMAT.formatReports && {
        format: context.catalog.format,
        knownFormat: LATEST_FORMAT,
        ...(group && { group }),
      }),
    };
    return encodeReply({ vitals, answers });
  }

  private async answer<R extends RouteName>(
    route: R,
    caller: Speaker,
    parcel: Parcel,
  ): Promise<Parcel | Refusal> {
    const { runtime, log } = this.parts.context;
    const startedMs = runtime.now();
    let call: Call<R> | undefined;
    let answer: Parcel | Refusal;
    try {
      call = parseMessage(ROUTES[route].call as z.ZodType, parcel.value) as Call<R>;
      answer = await HANDLERS[route](this.parts, caller, call, parcel.payload);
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
    const { log } = this.parts.context;
    if (refused && result !== 'BUSY' && result !== 'MOVED')
      log.warn({ ...fields, cause: answer.message }, 'refused');
    else if (durationMs > SLOW_CALL_MS)
      log.info({ ...fields, ms: Math.round(durationMs) }, 'answered slowly');
    else if (route !== 'ping') log.debug(fields, 'answered');
  }
}

type CallSummary = { key?: string; id?: string | null; type?: string; operation?: { kind: string } };
type AnswerSummary = { rejection?: { code: string } } | null;
