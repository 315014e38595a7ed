// What a node tells Prometheus. Labels come from fixed sets, and never hold a key or any content.
import { REFUSAL_STATUS, type RefusalCode } from '@rdcds/protocol';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { CallReport } from '../service/service.js';
import { addStateMetrics, type Observed } from './state-metrics.js';

const BUCKET_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

interface Tally {
  results: Map<string, number>;
  duration: Histogram.Internal<'operation'>;
}

/** What clients ask of a node. Calls add to plain numbers, which reach the counters only at a scrape. */
export class CallMetrics {
  private readonly tallies = new Map<string, Tally>();
  private readonly bytes = { received: 0, sent: 0 };
  private readonly duration: Histogram<'operation'>;
  private readonly refused: Counter<'code'>;

  constructor(registry: Registry) {
    const { tallies, bytes } = this;
    const registers = [registry];
    new Counter({
      name: 'rdcds_calls_total',
      help: 'Calls answered, by operation and result.',
      labelNames: ['operation', 'result'],
      registers,
      collect(): void {
        this.reset();
        for (const [operation, { results }] of tallies) {
          for (const [result, count] of results) this.inc({ operation, result }, count);
        }
      },
    });
    new Counter({
      name: 'rdcds_share_bytes_total',
      help: 'Share bytes received from clients and sent to them.',
      labelNames: ['direction'],
      registers,
      collect(): void {
        this.reset();
        for (const [direction, count] of Object.entries(bytes)) this.inc({ direction }, count);
      },
    });
    this.duration = new Histogram({
      name: 'rdcds_call_duration_seconds',
      help: 'Time from a decoded call to its answer, without the transfer.',
      labelNames: ['operation'],
      buckets: BUCKET_SECONDS,
      registers,
    });
    this.refused = new Counter({
      name: 'rdcds_requests_refused_total',
      help: 'Requests turned away whole, before any call in them was looked at.',
      labelNames: ['code'],
      registers,
    });
    // A series that appears with its first event shows no increase.
    for (const code of Object.keys(REFUSAL_STATUS)) this.refused.inc({ code }, 0);
  }

  record({ operation, result, durationMs, receivedBytes, sentBytes }: CallReport): void {
    const { results, duration } = this.tallies.get(operation) ?? this.open(operation);
    results.set(result, (results.get(result) ?? 0) + 1);
    duration.observe(durationMs / 1000);
    this.bytes.received += receivedBytes;
    this.bytes.sent += sentBytes;
  }

  recordRefusal(code: RefusalCode): void {
    this.refused.inc({ code });
  }

  private open(operation: string): Tally {
    const tally = { results: new Map([['FAILED', 0]]), duration: this.duration.labels(operation) };
    this.tallies.set(operation, tally);
    return tally;
  }
}

/** One node's metrics, in a registry of their own, since a process may run several nodes. */
export class Metrics {
  readonly registry = new Registry();
  readonly calls = new CallMetrics(this.registry);

  observe(observed: Observed): void {
    addStateMetrics(this.registry, observed);
    addProcessMetrics(this.registry, observed);
  }
}

/** prom-client's default set would watch the event loop and every collection, and cannot be stopped. */
function addProcessMetrics(registry: Registry, { logSink }: Observed): void {
  const registers = [registry];
  new Counter({
    name: 'rdcds_log_lines_dropped_total',
    help: 'Log lines that could not be written, or not fast enough.',
    registers,
    collect(): void {
      this.reset();
      this.inc(logSink.droppedLines);
    },
  });
  new Counter({
    name: 'process_cpu_seconds_total',
    help: 'User and system CPU time.',
    registers,
    collect(): void {
      const { user, system } = process.cpuUsage();
      this.reset();
      this.inc((user + system) / 1e6);
    },
  });
  new Gauge({
    name: 'process_resident_memory_bytes',
    help: 'Resident memory, the mapped database included.',
    registers,
    collect(): void {
      this.set(process.memoryUsage.rss());
    },
  });
  new Gauge({ name: 'process_start_time_seconds', help: 'When the process started.', registers }).set(
    Math.round(performance.timeOrigin / 1000),
  );
}
