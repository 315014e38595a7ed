import type { Stat } from '@rdcds/client';
import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { counted, showCount } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { type Fact, Facts } from '../parts/facts.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Name, Names, Text } from '../parts/text.js';
import { linkToKeyTrail } from '../place.js';
import { type Failure, server } from '../requests.js';
import { Vector } from './vector.js';

const OPEN_VECTOR_PAUSE_MS = 2000;
const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
const EXACT_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

export function showTime(time: string): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? time : TIME.format(date);
}

/** It has seconds, since harm and the last good version may be in the same minute. */
export function showExactTime(time: string): string {
  return EXACT_TIME.format(new Date(time));
}

/** The object whose details are open. Its row shows the same `stat`, so that the two cannot differ. */
export interface Inspected {
  key: string;
  /** Null if it no longer exists, and undefined until the server has answered. */
  stat: Stat | null | undefined;
  failure: Failure | undefined;
}

export function useInspected(key: string | undefined, revision: number): Inspected | undefined {
  const { value, failure } = useAnswer(
    async () => ({ key, stat: key === undefined ? null : await server.stat(key) }),
    [key, revision],
    (answer) => (answer.value?.stat?.closed === false ? OPEN_VECTOR_PAUSE_MS : untilAnswered(answer)),
  );
  return key === undefined ? undefined : { key, stat: value?.key === key ? value.stat : undefined, failure };
}

export function Details(props: {
  inspected: Inspected;
  fullSecrecy: number;
  linksToTrail: boolean;
  onClose(): void;
  children: ComponentChildren;
}): JSX.Element {
  const { inspected, fullSecrecy, onClose } = props;
  const { stat, failure } = inspected;
  // The focus moves to the panel when it opens, and returns to the control that opened it when it closes.
  const panel = useRef<HTMLElement>(null);
  const opener = useRef(document.activeElement as HTMLElement | null);
  useEffect(() => panel.current?.focus(), []);
  function close(): void {
    opener.current?.focus();
    onClose();
  }
  return (
    <section
      ref={panel}
      class="card details"
      aria-label="Details"
      tabIndex={-1}
      onKeyDown={({ key }) => key === 'Escape' && close()}
    >
      <header>
        <h2>
          <Name value={inspected.key} />
        </h2>
        <IconButton name="close" label="Close details" onClick={close} />
      </header>
      {failure && <Notice failure={failure} />}
      {stat === null && <p class="empty">It no longer exists.</p>}
      {stat && stat.secrecy < fullSecrecy && (
        <p class="notice warn">
          <Icon name="warning" />
          Its secrecy is {stat.secrecy} of a possible {fullSecrecy}. A refresh raises it, once every node is
          up.
        </p>
      )}
      {stat?.problem && (
        <p class="notice warn">
          <Icon name="warning" />
          <Text value={`Its attributes cannot be shown. ${stat.problem}`} />
        </p>
      )}
      {stat?.type === 'vector' && <Vector stat={stat} />}
      {stat && <Facts facts={factsOf(stat)} />}
      {stat && <Facts facts={[...Object.entries(stat.attributes), ...Object.entries(stat.computed)]} />}
      {props.linksToTrail && (
        <p>
          <a class="link" href={linkToKeyTrail(inspected.key)}>
            Trail of this key
          </a>
        </p>
      )}
      {props.children}
    </section>
  );
}

function factsOf(stat: Stat): Fact[] {
  const { type, size, secrecy, compact, modified, version, length = 0, limit, scale, writtenBy } = stat;
  const locks = locksOf(stat).map((lock): Fact => ['Lock', lock]);
  const writer: Fact[] = writtenBy ? [['Written by', <Name key="name" value={writtenBy} />]] : [];
  const kind: Fact[] =
    type === 'vector'
      ? [
          ['Elements', showCount(length)],
          ['Values', `Up to ±${limit}, in steps of ${scale === 1 ? 1 : `1/${scale}`}`],
          ...rulesOf(stat),
        ]
      : [['Class', compact ? 'Compact' : 'Plain']];
  return [
    ...kind,
    ['Size', counted(size, 'byte')],
    ['Secrecy', secrecy > 0 ? `Hidden from any ${counted(secrecy, 'node')}` : 'None'],
    ['Modified', showTime(modified)],
    ...writer,
    ['Version', String(version)],
    ...locks,
  ];
}

export function locksOf({ lock, legalHold }: Stat): string[] {
  const mode = lock?.mode === 'compliance' ? 'Compliance' : 'Governance';
  return [...(lock ? [`${mode} until ${showTime(lock.until)}`] : []), ...(legalHold ? ['Legal hold'] : [])];
}

/** Who has added to a vector and who has not, and what it was made to demand. */
function rulesOf({ contributors = [], missing = [], maxWeight, deadline, closed }: Stat): Fact[] {
  const facts: Fact[] = [];
  if (contributors.length > 0) facts.push(['Added', <Names key="added" values={contributors} />]);
  if (missing.length > 0)
    facts.push([closed ? 'Did not add' : 'Not yet added', <Names key="missing" values={missing} />]);
  if (maxWeight) facts.push(['Weights', `Up to ${showCount(maxWeight)}`]);
  if (deadline) facts.push(['Deadline', EXACT_TIME.format(new Date(deadline))]);
  return facts;
}
