import type { Bucket } from '@rdcds/client';
import type { UsageCount } from '@rdcds/client/bulk';
import { describeSettings, describeUsage } from '@rdcds/client/wording';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Access } from '../../messages.js';
import { counted, showBytes } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { Pages } from '../objects/pages.js';
import { Facts } from '../parts/facts.js';
import { IconButton } from '../parts/icon.js';
import { QuotaMeter } from '../parts/meter.js';
import { NeedsRole, Notice } from '../parts/notice.js';
import { Name, spelt } from '../parts/text.js';
import { type ListPlace, linkTo, linkToTrail } from '../place.js';
import { server } from '../requests.js';
import { covers, may } from '../rights.js';

const NUMBERS = { showBytes, counted };

interface Props {
  access: Access;
  place: ListPlace;
  revision: number;
  onChange(): void;
}

export function BucketsView(props: Props): JSX.Element {
  if (!may(props.access, 'read')) return <NeedsRole access={props.access} action="read" toSee="buckets" />;
  return (
    <div class="stack">
      <header class="title">
        <h1>Buckets</h1>
        <IconButton name="reload" label="List again" onClick={props.onChange} />
      </header>
      <Cards key={props.place.after} {...props} />
    </div>
  );
}

function Cards({ access, place, revision }: Props): JSX.Element {
  const { value, failure } = useAnswer(() => server.buckets(place.after), [revision], untilAnswered);
  if (failure) return <Notice failure={failure} />;
  if (!value) return <p class="empty">Listing…</p>;
  return (
    <>
      {value.buckets.length === 0 && (
        <p class="card empty">
          There are no buckets here. A key's bucket is its part before the first slash.
        </p>
      )}
      <div class="buckets">
        {value.buckets.map((bucket) => (
          <Card key={bucket.name} bucket={bucket} access={access} revision={revision} />
        ))}
      </div>
      <Pages view="buckets" place={place} next={value.next} />
    </>
  );
}

function Card(props: { bucket: Bucket; access: Access; revision: number }): JSX.Element {
  const { bucket, access, revision } = props;
  const { name, settings = {} } = bucket;
  const folder = `${name}/`;
  return (
    <section class="card" aria-label={`Bucket ${spelt(name)}`}>
      <header>
        <h2>
          <Name value={name} />
        </h2>
        <p class="buttons">
          <a class="link" href={linkTo('objects', { folder })}>
            Objects
          </a>
          {may(access, 'audit') && (
            <a class="link" href={linkToTrail({ prefix: folder })}>
              Trail
            </a>
          )}
        </p>
      </header>
      <Facts facts={describeSettings(settings, NUMBERS)} />
      <Use key={revision} bucket={bucket} isCovered={covers(access, folder)} />
    </section>
  );
}

function Use({ bucket, isCovered }: { bucket: Bucket; isCovered: boolean }): JSX.Element {
  const [all, setAll] = useState(false);
  const { value: count, failure } = useAnswer(
    (signal) => server.usage(bucket.name, all, signal),
    [all],
    untilAnswered,
  );
  if (failure) return <Notice failure={failure} />;
  if (!count) return <p class="caption">Counting…</p>;
  return (
    <>
      <Facts facts={describeUsage(count.usage, NUMBERS)} />
      <Held count={count} quotaBytes={bucket.settings?.quotaBytes} isCovered={isCovered} />
      {!isCovered && <p class="caption">Only the keys that this credential covers are counted.</p>}
      {!count.isComplete && (
        <p class="notice accent" role="status">
          <span>{all ? 'Counting all of it…' : 'This bucket is large, so only a part is counted.'}</span>
          <button type="button" onClick={() => setAll(!all)}>
            {all ? 'Stop' : 'Count all'}
          </button>
        </p>
      )}
    </>
  );
}

function Held(props: { count: UsageCount; quotaBytes: number | undefined; isCovered: boolean }): JSX.Element {
  const { count, quotaBytes, isCovered } = props;
  const { heldBytes, isComplete } = count;
  return (
    <div class="space">
      <p>
        {!(isComplete && isCovered) && 'At least '}
        <strong>{showBytes(heldBytes)}</strong>{' '}
        {quotaBytes === undefined ? 'in all' : `of ${showBytes(quotaBytes)}`}{' '}
        {quotaBytes !== undefined && heldBytes >= quotaBytes && (
          <span class="badge warn">{heldBytes > quotaBytes ? 'Over its quota' : 'Full'}</span>
        )}
      </p>
      {quotaBytes !== undefined && <QuotaMeter usedBytes={heldBytes} quotaBytes={quotaBytes} />}
    </div>
  );
}
