import type { Stat } from '@rdcds/client';
import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { counted, showCount } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { Icon, IconButton } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Text } from '../parts/text.js';
import { server } from '../requests.js';
import { Vector } from './vector.js';

const OPEN_VECTOR_PAUSE_MS = 2000;
const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });

export function showTime(time: string): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? time : TIME.format(date);
}

export function Details(props: {
  objectKey: string;
  fullSecrecy: number;
  revision: number;
  onClose(): void;
}): JSX.Element {
  const { objectKey, fullSecrecy, revision, onClose } = props;
  const { value: stat, failure } = useAnswer(
    () => server.stat(objectKey),
    [revision],
    (answer) => (answer.value?.closed === false ? OPEN_VECTOR_PAUSE_MS : untilAnswered(answer)),
  );
  // The focus comes here, past all the rows between, and goes back afterwards.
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
          <Text value={objectKey} />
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
      {stat?.type === 'vector' && <Vector stat={stat} />}
      {stat && <Facts facts={factsOf(stat)} />}
      {stat && <Facts facts={[...Object.entries(stat.attributes), ...Object.entries(stat.computed)]} />}
    </section>
  );
}

function factsOf(stat: Stat): [string, string][] {
  const { type, size, secrecy, compact, modified, version, length = 0, limit, scale } = stat;
  const kind: [string, string][] =
    type === 'vector'
      ? [
          ['Elements', showCount(length)],
          ['Values', `Up to ±${limit}, in steps of ${scale === 1 ? 1 : `1/${scale}`}`],
        ]
      : [['Class', compact ? 'Compact' : 'Plain']];
  return [
    ...kind,
    ['Size', counted(size, 'byte')],
    ['Secrecy', secrecy > 0 ? `Hidden from any ${counted(secrecy, 'node')}` : 'None'],
    ['Modified', showTime(modified)],
    ['Version', String(version)],
  ];
}

function Facts({ facts }: { facts: [name: string, value: string][] }): JSX.Element | null {
  if (facts.length === 0) return null;
  return (
    <dl class="facts">
      {facts.map(([name, value], index) => (
        <div key={index}>
          <dt>
            <Text value={name} />
          </dt>
          <dd>
            <Text value={value} />
          </dd>
        </div>
      ))}
    </dl>
  );
}
