import type { TrailEntry } from '@rdcds/client';
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { type Access, TRAIL_SPANS, type TrailFilter, type TrailSpan } from '../../messages.js';
import { showCount } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { showExactTime } from '../objects/details.js';
import { Icon } from '../parts/icon.js';
import { NeedsRole, Notice } from '../parts/notice.js';
import { Name } from '../parts/text.js';
import { linkToKeyTrail, linkToTrail } from '../place.js';
import { server } from '../requests.js';
import { may } from '../rights.js';

const SPAN_NAMES: Record<TrailSpan, string> = {
  hour: 'Last hour',
  day: 'Last day',
  week: 'Last 7 days',
  month: 'Last 30 days',
  all: 'All that is kept',
};

export function TrailView({ access, filter }: { access: Access; filter: TrailFilter }): JSX.Element {
  const [reloads, setReloads] = useState(0);
  if (!may(access, 'audit')) return <NeedsRole access={access} action="audit" toSee="the trail" />;
  const link = linkToTrail(filter);
  function show(next: TrailFilter): void {
    if (linkToTrail(next) === link) setReloads(reloads + 1);
    else location.hash = linkToTrail(next);
  }
  return (
    <div class="stack">
      <header class="title">
        <h1>Trail</h1>
      </header>
      <section class="card browser" aria-label="Trail">
        <Filters filter={filter} onShow={show} />
        <Entries key={`${reloads} ${link}`} filter={filter} />
      </section>
    </div>
  );
}

/** The filters apply when the form is sent and not at each letter, since each search reads the whole span. */
function Filters(props: { filter: TrailFilter; onShow(filter: TrailFilter): void }): JSX.Element {
  const [draft, setDraft] = useState(props.filter);
  useEffect(() => setDraft(props.filter), [props.filter]);
  const edit = (fields: Partial<TrailFilter>): void => setDraft((before) => ({ ...before, ...fields }));
  function submit(event: SubmitEvent): void {
    event.preventDefault();
    props.onShow(draft);
  }
  return (
    <form class="toolbar filters" onSubmit={submit}>
      <label class="field">
        Prefix
        <input
          spellcheck={false}
          value={draft.prefix}
          onInput={({ currentTarget }) => edit({ prefix: currentTarget.value })}
        />
      </label>
      <label class="field">
        Credential
        <input
          spellcheck={false}
          value={draft.by}
          onInput={({ currentTarget }) => edit({ by: currentTarget.value })}
        />
      </label>
      <label class="field">
        Time span
        <select
          value={draft.span}
          onChange={({ currentTarget }) => edit({ span: currentTarget.value as TrailSpan })}
        >
          {TRAIL_SPANS.map((span) => (
            <option key={span} value={span}>
              {SPAN_NAMES[span]}
            </option>
          ))}
        </select>
      </label>
      <div class="buttons">
        <label class="choice" title="Leave out the longer keys that start with it">
          <input type="checkbox" checked={draft.exact} onChange={() => edit({ exact: !draft.exact })} />
          Exact key
        </label>
        <button type="submit" class="primary">
          Show
        </button>
      </div>
    </form>
  );
}

function Entries({ filter }: { filter: TrailFilter }): JSX.Element {
  const { value, failure } = useAnswer((signal) => server.trail(filter, signal), [], untilAnswered);
  if (failure) return <Notice failure={failure} />;
  if (!value) return <p class="empty">Reading the trail…</p>;
  const { entries, matched } = value;
  if (matched === 0) return <p class="empty">Nothing in the trail matches.</p>;
  return (
    <>
      {matched > entries.length && (
        <p class="notice accent" role="status">
          <Icon name="info" />
          These are the newest {showCount(entries.length)} of {showCount(matched)} entries that match. Narrow
          the prefix or name a credential to see older ones.
        </p>
      )}
      <table class="trail">
        <thead>
          <tr>
            {['Time', 'Credential', 'Action', 'Key'].map((head) => (
              <th key={head} scope="col">
                {head}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {entries.map((entry, index) => (
            <Row key={index} entry={entry} filter={filter} />
          ))}
        </tbody>
      </table>
    </>
  );
}

function Row({ entry, filter }: { entry: TrailEntry; filter: TrailFilter }): JSX.Element {
  const { time, by, action, key, versionId, credential, backup, copiedFrom } = entry;
  const facts = [
    versionId && `Version ${versionId}`,
    backup && `Backup ${backup}`,
    copiedFrom && `Copied from cluster ${copiedFrom}`,
  ];
  return (
    <tr>
      <td title={time}>{showExactTime(time)}</td>
      <td>
        <a href={linkToTrail({ ...filter, by })}>
          <Name value={by} />
        </a>
      </td>
      <td>
        <span class={action === 'read' ? 'badge' : 'badge accent'}>{action}</span>
      </td>
      <td>
        {key && (
          <a href={linkToKeyTrail(key)}>
            <Name value={key} />
          </a>
        )}
        {credential && (
          <>
            The credential <Name value={credential} />
          </>
        )}
        {!key && !credential && 'The whole cluster'} <small>{facts.filter(Boolean).join(' · ')}</small>
      </td>
    </tr>
  );
}
