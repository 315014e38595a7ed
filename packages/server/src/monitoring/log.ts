import { type DestinationStream, destination, type Logger, pino } from 'pino';

const STANDARD_OUTPUT = 1;

/** Logs to standard output. Lines that cannot be written, to a full disk say, are lost and stop nothing. */
export function createLog(node: number, level: string): Logger {
  // A destination that failed keeps every line from then on, so it is replaced.
  const open = (): DestinationStream =>
    destination({ dest: STANDARD_OUTPUT, sync: true }).on('error', () => {
      current = undefined;
    });
  let current: DestinationStream | undefined;
  const write = (line: string): void => {
    current ??= open();
    current.write(line);
  };
  return pino({ level, base: { node } }, { write });
}
