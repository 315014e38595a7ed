// The request log and the metrics. The log is given neither headers nor queries, which hold signatures and
// metadata. Labels come from fixed sets, and never hold a bucket or a key.
import type { WrongAnswer } from '@rdcds/client';
import { LogSink, systemRuntime, within } from '@rdcds/platform';
import { escapeControls } from '@rdcds/protocol';
import { type Logger, pino } from 'pino';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';

const FLUSH_MS = 1000;
const BUCKET_SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

export type LogLevel = 'info' | 'warn' | 'error' | 'silent';

/** Takes one line of JSON at a time. */
export interface LogDestination {
  write(line: string): void;
}

/** The fields of a request's log line, which are filled in as it is served. */
export interface LogFields {
  id: string;
  operation: string;
  bucket?: string;
  key?: string;
  accessKeyId?: string;
  /** S3's code, or ClientGone. It may have come after a status of 200. */
  error?: string;
  cause?: string;
  bug?: unknown;
}

export interface Totals {
  client: string | undefined;
  method: string | undefined;
  /** Undefined if the client left before the answer began. */
  status: number | undefined;
  receivedBytes: number;
  sentBytes: number;
  durationMs: number;
}

/** The errors that are the gateway's or the cluster's, and not the client's. */
const OUR_FAULTS = ['InternalError', 'ServiceUnavailable', 'SlowDown', 'InsufficientStorage'];

export class Monitor {
  readonly registry = new Registry();
  readonly log: Logger;
  private readonly requests = new Counter({
    name: 'rdcds_s3_requests_total',
    help: "Requests that have ended, by operation and result: OK, ClientGone or S3's error code.",
    labelNames: ['operation', 'result'],
    registers: [this.registry],
  });
  private readonly bytes = new Counter({
    name: 'rdcds_s3_body_bytes_total',
    help: 'Bytes of the bodies of the requests that have ended.',
    labelNames: ['direction'],
    registers: [this.registry],
  });
  private readonly caught = new Counter({
    name: 'rdcds_s3_wrong_answers_total',
    help: 'Times that a verified read or look-up caught the node answering wrongly.',
    labelNames: ['node', 'url'],
    registers: [this.registry],
  });
  private readonly duration = new Histogram({
    name: 'rdcds_s3_request_duration_seconds',
    help: "Time from a request's headers to the last byte of its answer.",
    labelNames: ['operation'],
    buckets: BUCKET_SECONDS,
    registers: [this.registry],
  });

  constructor(
    nodes: readonly Omit<WrongAnswer, 'key'>[],
    countRunning: () => number,
    level: LogLevel,
    private readonly sink: LogDestination = new LogSink(),
  ) {
    // JSON does not escape every character that a terminal acts on.
    this.log = pino(
      { level, base: null },
      { write: (line) => sink.write(`${escapeControls(line.trimEnd())}\n`) },
    );
    if (sink instanceof LogSink)
      sink.onResumed = (lines) => this.log.warn({ lines }, 'log lines were dropped');
    // Each series starts at 0, since Prometheus sees no increase in one that first appears at 1.
    for (const { node, url } of nodes) this.caught.inc({ node, url }, 0);
    this.addGauge('rdcds_s3_requests_running', 'Signed requests under way.', countRunning);
    this.addGauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());
  }

  record({ bug, ...report }: LogFields, totals: Totals): void {
    const { operation, error = 'OK' } = report;
    this.requests.inc({ operation, result: error });
    this.bytes.inc({ direction: 'received' }, totals.receivedBytes);
    this.bytes.inc({ direction: 'sent' }, totals.sentBytes);
    this.duration.observe({ operation }, totals.durationMs / 1000);
    const level = bug ? 'error' : OUR_FAULTS.includes(error) ? 'warn' : 'info';
    const line = Object.assign(report, totals, { durationMs: Math.round(totals.durationMs), err: bug });
    this.log[level](line, 'request');
  }

  recordWrong({ node, url, key }: WrongAnswer): void {
    this.caught.inc({ node, url });
    this.log.warn({ node, key, url }, 'a node answered wrongly');
  }

  async close(): Promise<void> {
    if (this.sink instanceof LogSink) await within(systemRuntime, FLUSH_MS, this.sink.drained());
  }

  private addGauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }
}
