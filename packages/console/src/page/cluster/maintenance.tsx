import type { Status } from '@rdcds/client';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Access, JOB_KINDS, type Job, type JobKind } from '../../messages.js';
import { counted, showBytes, showCount } from '../../wording.js';
import { Icon } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Name, Text } from '../parts/text.js';
import { asFailure, type Failure, server } from '../requests.js';
import { may, rolesFor } from '../rights.js';

const WORDS: Record<JobKind, { name: string; purpose: string }> = {
  repair: { name: 'Repair', purpose: 'Rebuilds the shares that nodes have lost.' },
  scrub: { name: 'Scrub', purpose: 'Checks all shares against each other.' },
  refresh: { name: 'Refresh', purpose: 'Brings objects back to full secrecy.' },
};

const ICONS = { good: 'check', accent: 'info', warn: 'warning', bad: 'warning' } as const;

interface Props {
  status: Status;
  access: Access | undefined;
  job: Job | null;
  onChange(): void;
}

export function Maintenance({ status, access, job, onChange }: Props): JSX.Element {
  const [failure, setFailure] = useState<Failure>();
  const isRunning = job?.state === 'running';
  const groups = status.groups ?? [status];
  const totalOf = (count: (group: Status) => number | null): number =>
    groups.reduce((sum, group) => sum + (count(group) ?? 0), 0);
  const weak = totalOf(({ belowFullSecrecy }) => belowFullSecrecy);
  const damaged = groups.flatMap(({ nodes }) => nodes).reduce((sum, node) => sum + (node.damaged ?? 0), 0);
  const due: Partial<Record<JobKind, string | false>> = {
    repair: damaged > 0 && `${showCount(damaged)} damaged`,
    refresh: weak > 0 && counted(weak, 'object'),
  };

  function send(request: Promise<Job>): void {
    setFailure(undefined);
    request.then(onChange, (error: unknown) => setFailure(asFailure(error)));
  }

  return (
    <section class="card" aria-label="Maintenance">
      <ul class="chores">
        {JOB_KINDS.map((kind) => {
          const isThis = isRunning && job.kind === kind;
          return (
            <li key={kind}>
              <h2>
                {WORDS[kind].name} {due[kind] && <span class="badge warn">{due[kind]}</span>}
              </h2>
              <p>{may(access, kind) ? WORDS[kind].purpose : `Needs the role ${rolesFor(kind)}.`}</p>
              <button
                type="button"
                aria-label={`${isThis ? 'Stop' : 'Run'} ${kind}`}
                disabled={!may(access, kind) || (isRunning && !isThis)}
                onClick={() => send(isThis ? server.stopJob() : server.startJob(kind))}
              >
                {isThis ? 'Stop' : 'Run'}
              </button>
            </li>
          );
        })}
      </ul>
      {failure && <Notice failure={failure} />}
      {job && (
        <JobReport
          job={job}
          allObjects={access?.prefixes.length ? null : totalOf(({ objects }) => objects)}
        />
      )}
    </section>
  );
}

function toneOf({ state, problemCount, leftOut }: Job): keyof typeof ICONS {
  if (state === 'failed') return 'bad';
  if (state === 'stopped' || problemCount > 0) return 'warn';
  return leftOut.length > 0 ? 'accent' : 'good';
}

function JobReport({ job, allObjects }: { job: Job; allObjects: number | null }): JSX.Element {
  const { kind, state, objects, bytes, summary, problems, problemCount, leftOut } = job;
  const { name } = WORDS[kind];
  if (state === 'running') {
    const total = job.totalObjects ?? (kind === 'repair' ? null : allObjects);
    return (
      <div class="job">
        <p>
          <strong>{name}</strong>{' '}
          {total ? `${showCount(objects)} of ${counted(total, 'object')}` : counted(objects, 'object')},{' '}
          {showBytes(bytes)}
        </p>
        {total ? <progress aria-label={name} value={objects} max={total} /> : <progress aria-label={name} />}
      </div>
    );
  }
  const tone = toneOf(job);
  const noProblem = leftOut.length > 0 ? 'no problem on the nodes that answered' : 'no problem';
  return (
    <div class={`job ${tone}`} role="status">
      <p>
        <Icon name={ICONS[tone]} />
        <strong>{name}</strong> <Text value={summary} />
        {state === 'done' && ` Found ${problemCount ? counted(problemCount, 'problem') : noProblem}.`}
      </p>
      {leftOut.length > 0 && <p class="left-out">{leftOut.join(' ')}</p>}
      {problemCount > 0 && (
        <ul class="problems">
          {problems.map(({ key, message }, index) => (
            <li key={index}>
              {key !== undefined && (
                <strong>
                  <Name value={key} />{' '}
                </strong>
              )}
              <Text value={message} />
            </li>
          ))}
          {problemCount > problems.length && <li>And {showCount(problemCount - problems.length)} more.</li>}
        </ul>
      )}
    </div>
  );
}
