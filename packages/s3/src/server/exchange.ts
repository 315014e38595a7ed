// One request, from its first line to its entry in the log. Whatever it holds is tied to one signal, which fires
// when the answer has been sent or the client is gone.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Account, Accounts } from '../auth/accounts.js';
import { authenticate, authenticateForm } from '../auth/authenticate.js';
import { allowance, type CorsRule, corsOf } from '../model/cors.js';
import type { Call } from '../operations/call.js';
import { postObject } from '../operations/forms.js';
import { refuseLeftOut } from '../operations/left-out.js';
import { type Body, openBody } from '../payload/body.js';
import { readForm } from '../payload/form.js';
import { type Answer, Responder } from '../wire/answer.js';
import { asS3Error, isStoreError, S3Error } from '../wire/errors.js';
import { encodeUri, parseRequest, type S3Request, splitList } from '../wire/request.js';
import { renderXml } from '../wire/xml.js';
import { Inflow } from './inflow.js';
import type { Monitor, Report } from './monitor.js';
import { isFormUpload, routeOf } from './routes.js';

/** What all the requests of one gateway share. */
export interface Site {
  accounts: Accounts;
  monitor: Monitor;
  scheme: 'http' | 'https';
  domains: readonly string[];
  uploadExpiryMs: number | undefined;
  stallMs: number;
  maxRequests: number;
}

const ENDED = new S3Error('IncompleteBody', 'The client went away.');
const VARY = 'Origin, Access-Control-Request-Headers, Access-Control-Request-Method';
/** Long work shows a sign of life this many times within the stall limit. */
const SIGNS_OF_LIFE = 6;

export class Exchange {
  private readonly ending = new AbortController();
  private readonly report: Report = {
    // UUIDs are drawn in bulk, and so cost far less than a few random bytes.
    id: randomUUID().slice(-17).replace('-', '').toUpperCase(),
    operation: 'Unknown',
  };
  private readonly inflow: Inflow;
  private readonly responder: Responder;

  constructor(
    private readonly site: Site,
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
  ) {
    this.inflow = new Inflow(message, response, site.stallMs);
    this.responder = new Responder(response, this.ending.signal);
    this.responder.headers['x-amz-request-id'] = this.report.id;
    // Deleting many keys listens once for each.
    setMaxListeners(0, this.ending.signal);
  }

  /** Never rejects. */
  async run(url: string): Promise<void> {
    const { site, message, response, report, responder, inflow, ending } = this;
    const startMs = performance.now();
    const client = message.socket.remoteAddress;
    const closed = this.watchClient();
    try {
      await responder.send(await this.answer(parseRequest(message, url, site.domains)));
    } catch (error) {
      await this.fail(error);
    }
    inflow.discardRest();
    await closed;
    ending.abort(ENDED);
    site.monitor.record(report, {
      client,
      method: message.method,
      status: response.headersSent ? response.statusCode : undefined,
      receivedBytes: inflow.receivedBytes,
      sentBytes: responder.sentBytes,
      durationMs: performance.now() - startMs,
    });
  }

  /** Resolves when the client has had its answer, or cannot have it. */
  private watchClient(): Promise<void> {
    const { response, ending } = this;
    const { socket } = this.message;
    // The socket is also silent while the gateway works, which is not the client's fault.
    response.on('timeout', () => response.writableLength > 0 && socket.destroy());
    return new Promise((resolve) => {
      const onClose = (): void => {
        socket.off('close', onClose);
        ending.abort(ENDED);
        resolve();
      };
      // An answer that waits behind another on its connection is not told when that closes.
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

    const { account, request, chain } = authenticate(sent, this.site.accounts, Date.now());
    this.report.accessKeyId = account.accessKeyId;
    const route = routeOf(request);
    this.report.operation = route.name;
    const call = this.admit(account, request, openBody(this.inflow, request.headers, chain));
    refuseLeftOut(call);
    const answer = route.run(call);
    return route.isLong ? this.responder.stallDuring(answer, this.site.stallMs / SIGNS_OF_LIFE) : answer;
  }

  private async answerForm(request: S3Request): Promise<Answer> {
    this.report.operation = 'PostObject';
    const form = await readForm(this.inflow, request.headers.get('content-type') ?? '', this.ending.signal);
    const account = authenticateForm(form.fields, this.site.accounts);
    Object.assign(this.report, { accessKeyId: account.accessKeyId, key: form.fields.get('key') });
    return postObject(this.admit(account, request, { chunks: form.file, trailers: new Map() }), form);
  }

  /** Only signed requests count towards the limit, so strangers cannot use it up. */
  private admit({ store, ownerId, compact }: Account, request: S3Request, body: Body): Call {
    const { monitor, maxRequests, scheme, uploadExpiryMs } = this.site;
    const { signal } = this.ending;
    signal.throwIfAborted();
    if (monitor.running >= maxRequests) {
      throw new S3Error('SlowDown', `The gateway is serving ${maxRequests} requests, which is its limit.`);
    }
    monitor.running++;
    signal.addEventListener('abort', () => monitor.running--, { once: true });
    const path = request.isVirtualHost ? '/' : `/${encodeUri(request.bucket)}/`;
    const bucketUrl = `${scheme}://${request.headers.get('host')}${path}`;
    return { request, store, ownerId, compact, body, signal, bucketUrl, uploadExpiryMs };
  }

  private async answerPreflight({ bucket, headers }: S3Request): Promise<Answer> {
    this.report.operation = 'Preflight';
    const [origin, method] = [headers.get('origin'), headers.get('access-control-request-method')];
    if (!origin || !method)
      throw new S3Error('BadRequest', 'A preflight needs Origin and Access-Control-Request-Method.');
    const wanted = splitList(headers.get('access-control-request-headers')?.toLowerCase());
    const allowed = allowance(await this.corsRules(bucket), { origin, method, headers: wanted });
    if (!allowed) throw new S3Error('AccessForbidden', 'No CORS rule of the bucket allows this request.');
    return { headers: { ...allowed, Vary: VARY } };
  }

  /** It comes before the signature, so that a page can read its errors too. */
  private async allowOrigin({ bucket, method, headers }: S3Request): Promise<void> {
    const origin = headers.get('origin');
    // Even without an origin, or a cache would give a page the answer that was meant for no page.
    this.responder.headers.Vary = 'Origin';
    if (origin)
      Object.assign(
        this.responder.headers,
        allowance(await this.corsRules(bucket), { origin, method, headers: [] }),
      );
  }

  /** A browser signs no preflight, so the rules are read under the first config that reaches the bucket. */
  private async corsRules(bucket: string): Promise<CorsRule[]> {
    for (const { store } of bucket ? this.site.accounts.all : []) {
      try {
        return corsOf((await store.statBucket(bucket)).attributes);
      } catch (error) {
        if (isStoreError(error, 'NOT_FOUND')) break;
        // The cause names nodes, which are no business of a stranger's.
        if (!isStoreError(error, 'FORBIDDEN', 'UNAUTHORIZED')) {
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
    // The other messages are for the client alone, and may quote an ETag or a tag.
    if (status >= 500 || status === 403) report.cause = message;
    if (responder.isCommitted) return void response.destroy();
    const xml =
      status === 304 ? undefined : renderXml('Error', { Code: code, Message: message, RequestId: report.id });
    await responder.send({ status, headers, xml }).catch(() => response.destroy());
  }
}
