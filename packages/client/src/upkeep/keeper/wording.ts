// The keeper's status in words, for the command and the console. It runs in a browser too.
import type { Chore } from '@rdcds/protocol';
import type { KeeperStatus } from '../../api/upkeep.js';

const DOING: Record<Chore, string> = {
  repair: 'repairing',
  confirm: 'checking what readers have reported',
  refresh: 'refreshing',
  expire: 'applying the expiry rules that need tags',
  scrub: 'scrubbing',
};
const UNITS_SECONDS = { d: 86_400, h: 3600, min: 60 };

export function describeKeeper(keeper: KeeperStatus): string {
  const { running, chore, left, secondsLeft, failed, toRefresh } = keeper;
  const waiting = chore !== 'refresh' && toRefresh > 0 && `${toRefresh} still to be refreshed`;
  const facts = chore
    ? [DOING[chore], left !== null && `${left} left`, secondsLeft !== null && `about ${roughly(secondsLeft)}`]
    : [running ? (waiting ? 'running' : 'running, with nothing to do') : 'none is running'];
  const doing = [...facts, waiting].filter(Boolean).join(', ');
  return failed > 0 ? `${doing}. It could not mend ${failed}: see its log` : doing;
}

export function describeScrub({ scrubEnded }: KeeperStatus): string {
  return scrubEnded
    ? `the last round ended at ${scrubEnded.replace(/\.\d+Z$/, 'Z')}`
    : 'no round has ended yet';
}

function roughly(seconds: number): string {
  const [unit, size] = Object.entries(UNITS_SECONDS).find(([, size]) => seconds >= 2 * size) ?? ['s', 1];
  return `${Math.round(seconds / size)} ${unit}`;
}
