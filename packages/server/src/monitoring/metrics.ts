import { Counter, Gauge, Registry } from 'prom-client';
import { CallMetrics } from './call-metrics.js';
import { addStateMetrics, type Observed } from './state-metrics.js';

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
