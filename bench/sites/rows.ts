// What is measured, and over which links.
import { KIB, MIB } from '@rdcds/protocol';
import { EVEN_LINKS, type Link } from './network/plan.js';

const SLOW_SITE = 4;

export interface Network {
  name: string;
  links: readonly Link[];
}

/** A kind of object. */
export interface Kind {
  name: string;
  bytes: number;
  compact: boolean;
  /** Timed operations in each round. Small ones are cheap, and vary more with where their key lies. */
  perRound: number;
  untimed: number;
}

export interface Row {
  /** For `--rows`. */
  id: string;
  verb: 'put' | 'get';
  kind: Kind;
  network: Network;
}

export const EVEN: Network = { name: '', links: EVEN_LINKS };
const FAR = withSlowSite('300 ms', { oneWayMs: 140 });
const THIN = withSlowSite('3 Mbit/s', { mbitPerSecond: 3 });
/** The thin link comes last, since a store may leave a backlog on it. */
export const NETWORKS = [EVEN, FAR, THIN];

export const SMALL: Kind = { name: '4 KiB', bytes: 4 * KIB, compact: false, perRound: 5, untimed: 5 };
const COMPACT: Kind = { name: '16 MiB compact', bytes: 16 * MIB, compact: true, perRound: 1, untimed: 2 };
/** The peers have only one class, so rdcds runs this kind alone. */
export const PLAIN: Kind = { ...COMPACT, name: '16 MiB plain', compact: false };

export const ROWS: readonly Row[] = [
  { id: 'small-put', verb: 'put', kind: SMALL, network: EVEN },
  { id: 'small-get', verb: 'get', kind: SMALL, network: EVEN },
  { id: 'put', verb: 'put', kind: COMPACT, network: EVEN },
  { id: 'get', verb: 'get', kind: COMPACT, network: EVEN },
  { id: 'thin-get', verb: 'get', kind: COMPACT, network: THIN },
  { id: 'thin-put', verb: 'put', kind: COMPACT, network: THIN },
  { id: 'far-get', verb: 'get', kind: SMALL, network: FAR },
  { id: 'far-put', verb: 'put', kind: SMALL, network: FAR },
  { id: 'plain-put', verb: 'put', kind: PLAIN, network: EVEN },
  { id: 'plain-get', verb: 'get', kind: PLAIN, network: EVEN },
];

export function titleOf({ kind, verb, network }: Row): string {
  return `${kind.name} ${verb}${network.name && `, ${network.name}`}`;
}

function withSlowSite(name: string, change: Partial<Link>): Network {
  const links = EVEN_LINKS.with(SLOW_SITE, { ...EVEN_LINKS[SLOW_SITE], ...change });
  return { name: `site ${SLOW_SITE} at ${name}`, links };
}
