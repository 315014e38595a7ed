// Serves one request, from parsing it to logging it. One abort signal frees all that the request holds, and fires when
// the answer has been sent or the client is gone.

import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { hasCode } from '@rdcds/protocol';
import type { Account, Accounts } from '../auth/accounts.js';
import { authenticate, authenticateForm } from '../auth/authenticate.js';
import { type CorsRule, corsHeadersFor, corsOf } from '../model/cors.js';
import type { Call } from '../operations/call.js';
import { postObject } from '../operations/forms.js';
import { COPIES, refuseStrayHeaders } from '../operations/stray-headers.js';
import { refuseMinioCalls, refuseUnsupported } from '../operations/unsupported.js';
import { type Body, openBody } from '../payload/body.js';
import { readForm } from '../payload/form.js';
import { type Answer, Responder } from '../wire/answer.js';
import { asS3Error, S3Error } from '../wire/errors.js';
import { encodeUri, parseRequest, type S3Request, splitList } from '../wire/request.js';
import { renderXml } from '../wire/xml.js';
import { Admission, type Limits } from './admission.js';
import { BodyReader } from './body-reader.js';
import type { LogFields, Monitor } from './monitor.js';
import { isFormUpload, routeOf } from './routes.js';

/** What all the requests of one gateway share. */
export interface GatewayContext {
  accounts: Accounts;
  monitor: Monitor;
  scheme: 'http' | 'https';
  domains: readonly string[];
  uploadExpiryMs: number | undefined;
  stallMs: number;
  limits: Limits;
}

const ENDED = new S3Error('IncompleteBody', 'The client went away.');
const VARY = 'Origin, Access-Control-Request-Headers, Access-Control-Request-Method';
/** During long work, the client is sent a space this many times within the stall limit. */
const KEEP_ALIVES_PER_STALL = 6;
const CHECK_CREDENTIAL_MS = 1000;

export class Exchange {
  private readonly ending = new AbortController();
  private readonly report: LogFields = {
    // Node makes UUIDs in batches, so one costs far less than asking for a few random bytes.
    id: randomUUID().slice(-17).replace('-', '').toUpperCase(),
    operation: 'Unknown',
  };
  private readonly bodyReader: BodyReader;
  private readonly responder: Responder;

  constructor(
    private readonly context: GatewayContext,
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
  ) {
    this.bodyReader = new BodyReader(message, response, context.stallMs);
    this.responder = new Responder(response, this.ending.signal);
    this.responder.headers['x-amz-request-id'] = this.report.id;
    // DeleteObjects adds a listener for each key.
    setMaxListeners(0, this.ending.signal);
  }

  /** Never rejects. */
  async run(url: string): Promise<void> {
    const { context, message, response, report, responder, bodyReader, ending } = this;
    const startMs = performance.now();
    // A dual-stack socket reports an IPv4 address as ::ffff:1.2.3.4.
    const client = message.socket.remoteAddress?.replace(/^::ffff:(?=.*\.)/, '');
    const closed = this.watchClient();
    try {
      refuseMinioCalls(url, message.headers['user-agent']);
      await responder.send(await this.answer(parseRequest(message, url, context.domains)));
    } catch (error) {
      await this.fail(error);
    }
    bodyReader.discardRest();
    await closed;
    ending.abort(ENDED);
    context.monitor.record(report, {
      client,
      method: message.method,
      status: response.headersSent ? response.statusCode : undefined,
      receivedBytes: bodyReader.receivedBytes,
      sentBytes: responder.sentBytes,
      durationMs: performance.now() - startMs,
    });
  }

  /** Resolves when the client has had its answer, or cannot have it. */
  private watchClient(): Promise<void> {
    const { response, ending } = this;
    const { socket } = this.message;
    // The socket also times out while the gateway works. Drop the client only if it has left an answer unread.
    response.on('timeout', () => response.writableLength > 0 && socket.destroy());
    return new Promise((resolve) => {
      const onClose = (): void => {
        socket.off('close', onClose);
        ending.abort(ENDED);
        resolve();
      };
      // A pipelined response that is still queued gets no "close" event, so watch the socket too.
      socket.setMaxListeners(0).once('close', onClose);
      response.once('close', onClose);
      if (socket.destroyed) onClose();
    });
  }

  private async answer(sent: S3Request): Promise<Answer> {
    Object.assign(this.report, { bucket: sent.bucket || undefined, key: sent.key || undefined });
    if (sent.method === 'OPTIONS') return this.answerPreflight(sent);
    await this.allowOrigin(sent);
    if (isFormUpload(sent)) return this.answerForm(sent);

    const { accounts } = this.context;
    const { account, request, chain } = await accounts.withLatest(() =>
      authenticate(sent, accounts, Date.now()),
    );
    this.report.accessKeyId = account.accessKeyId;
    const route = routeOf(request);
    this.report.operation = route.name;
    const call = await this.admit(account, request, openBody(this.bodyReader, request.headers, chain));
    refuseUnsupported(call);
    refuseStrayHeaders(route.name, request);
    const answer = route.run(call);
    // A copy may take longer than a client waits for a first byte.
    if (!COPIES.includes(route.name)) return answer;
    return this.responder.keepAliveDuring(answer, this.context.stallMs / KEEP_ALIVES_PER_STALL);
  }

  private async answerForm(request: S3Request): Promise<Answer> {
    this.report.operation = 'PostObject';
    const form = await readForm(
      this.bodyReader,
      request.headers.get('content-type') ?? '',
      this.ending.signal,
    );
    const { accounts } = this.context;
    const account = await accounts.withLatest(() => authenticateForm(form.fields, accounts));
    Object.assign(this.report, { accessKeyId: account.accessKeyId, key: form.fields.get('key') });
    return postObject(await this.admit(account, request, { chunks: form.file, trailers: new Map() }), form);
  }

  /** Only signed requests count towards the limits, so strangers cannot use them up. */
  private async admit(account: Account, request: S3Request, body: Body): Promise<Call> {
    const { store, secretStore, ownerId, compact } = account;
    const { context, bodyReader, responder, report } = this;
    const { limits, scheme, uploadExpiryMs } = context;
    const { signal } = this.ending;
    const admission = new Admission(limits, account.accessKeyId, {
      signal,
      stalledMs: () => Math.max(bodyReader.stalledMs, responder.stalledMs),
      hangUp: () => this.hangUp('It had stalled, and another key needed the room.'),
    });
    await admission.enter(report.operation, request.headers);
    bodyReader.readsAhead = admission.isWide;
    this.watchCredential(account);
    const path = request.isVirtualHost ? '/' : `/${encodeUri(request.bucket)}/`;
    const bucketUrl = `${scheme}://${request.headers.get('host')}${path}`;
    return {
      request,
      store,
      secretStore,
      ownerId,
      compact,
      body,
      signal,
      reserve: (bytes, streams) => admission.reserveStreams(bytes, streams),
      reserveWhole: (bytes) => admission.reserveWhole(bytes),
      window: () => admission.window,
      isCrowded: limits.isCrowded,
      bucketUrl,
      uploadExpiryMs,
    };
  }

  private hangUp(cause: string): void {
    this.report.cause = cause;
    this.message.socket.destroy();
  }

  /** The nodes refuse a revoked credential's next call. But a slow transfer may make none for long, so this ends it. */
  private watchCredential(account: Account): void {
    const { context, ending } = this;
    const timer = setInterval(async () => {
      if (!(await context.accounts.isRevoked(account)) || ending.signal.aborted) return;
      this.hangUp('The credential was revoked, or has expired.');
    }, CHECK_CREDENTIAL_MS);
    ending.signal.addEventListener('abort', () => clearInterval(timer), { once: true });
  }

  private async answerPreflight({ bucket, headers }: S3Request): Promise<Answer> {
    this.report.operation = 'Preflight';
    const [origin, method] = [headers.get('origin'), headers.get('access-control-request-method')];
    if (!origin || !method)
      throw new S3Error('BadRequest', 'A preflight needs Origin and Access-Control-Request-Method.');
    const wanted = splitList(headers.get('access-control-request-headers')?.toLowerCase());
    const allowed = corsHeadersFor(await this.corsRules(bucket), { origin, method, headers: wanted });
    if (!allowed) throw new S3Error('AccessForbidden', 'No CORS rule of the bucket allows this request.');
    return { headers: { ...allowed, Vary: VARY } };
  }

  /** Adds the CORS headers. This runs before authentication, so that a page can read its errors too. */
  private async allowOrigin({ bucket, method, headers }: S3Request): Promise<void> {
    const origin = headers.get('origin');
    // Vary is set even without an Origin, or a cache could give a page an answer that lacks the CORS headers.
    this.responder.headers.Vary = 'Origin';
    if (origin)
      Object.assign(
        this.responder.headers,
        corsHeadersFor(await this.corsRules(bucket), { origin, method, headers: [] }),
      );
  }

  /** A browser signs no preflight, so the rules are read under the first config that reaches the bucket. */
  private async corsRules(bucket: string): Promise<CorsRule[]> {
    for (const { store } of bucket ? this.context.accounts.own : []) {
      try {
        return corsOf((await store.statBucket(bucket)).attributes);
      } catch (error) {
        if (hasCode(error, 'NOT_FOUND')) break;
        // The error names nodes, which an unsigned request must not learn.
        if (!hasCode(error, 'FORBIDDEN', 'UNAUTHORIZED')) {
          throw new S3Error('ServiceUnavailable', "The bucket's CORS rules cannot be read now.");
        }
      }
    }
    return [];
  }

  private async fail(error: unknown): Promise<void> {
    const { report, responder, response } = this;
    if (this.ending.signal.aborted) {
      report.error = 'ClientGone';
      return;
    }
    const known = asS3Error(error);
    if (!known) report.bug = error;
    const { code, message, status, headers } =
      known ?? new S3Error('InternalError', `The gateway failed. Its log has the cause, under ${report.id}.`);
    if (status >= 400) report.error = code;
    // Other messages are not logged, since they may quote an ETag or a tag.
    if (status >= 500 || status === 403) report.cause = message;
    if (responder.isCommitted) return void response.destroy();
    const xml =
      status === 304 ? undefined : renderXml('Error', { Code: code, Message: message, RequestId: report.id });
    await responder.send({ status, headers, xml }).catch(() => response.destroy());
  }
}
