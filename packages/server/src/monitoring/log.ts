import type { LogSink } from '@rdcds/platform';
import { type Logger, pino } from 'pino';

export function createLog(node: number, level: string, sink: LogSink): Logger {
  const log = pino({ level, base: { node } }, sink);
  sink.onResumed = (lines) => log.warn({ lines }, 'log lines were dropped');
  return log;
}
