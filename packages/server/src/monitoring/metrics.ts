// What a node tells Prometheus. Labels come from fixed sets, and never hold a key or any content.
import { REFUSAL_STATUS, type RefusalCode } from '@rdcds/protocol';
import { Counter, Histogram, Registry } from 'prom-client';
import type { CallReport } from '../service/service.js';
import { type Series, scrapedMetrics } from './scraped.js';

const BUCKET_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

interface Tally {
  results: Map<string, number>;
  duration: Histogram.Internal<'operation'>;
}

/** Counts clients' calls. To stay cheap, a call adds to plain numbers, which are read only at a scrape. */
export class Metrics {
  /** Each node has a registry of its own, since a process may run several nodes. */
  readonly registry = new Registry();
  private readonly tallies = new Map<string, Tally>();
  private readonly bytes = { received: 0, sent: 0 };
  private readonly duration: Histogram<'operation'>;
  private readonly refused: Counter<'code'>;

  constructor() {
    const registers = [this.registry];
    const { counter } = scrapedMetrics(this.registry);
    const calls = (): Series[] =>
      [...this.tallies].flatMap(([operation, { results }]) =>
        [...results].map((tally): Series => [operation, ...tally]),
      );
    counter('rdcds_calls_total', 'Calls answered, by operation and result.', calls, 'operation', 'result');
    counter(
      'rdcds_share_bytes_total',
      'Share bytes received from clients and sent to them.',
      () => Object.entries(this.bytes),
      'direction',
    );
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
    // Each series starts at 0, since Prometheus sees no increase in one that first appears with a count.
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
