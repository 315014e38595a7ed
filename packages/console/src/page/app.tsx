import type { Status } from '@rdcds/client';
import { createShape } from '@rdcds/coding';
import { statusAt } from '@rdcds/protocol';
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { untilAnswered, useAnswer } from './answers.js';
import { BucketsView } from './buckets/buckets-view.js';
import { ClusterView } from './cluster/cluster-view.js';
import { LastTransfer } from './cluster/last-transfer.js';
import { Maintenance } from './cluster/maintenance.js';
import { toneOf } from './cluster/node-card.js';
import { ObjectsView } from './objects/objects-view.js';
import { Icon } from './parts/icon.js';
import { Notice } from './parts/notice.js';
import { Name, Names } from './parts/text.js';
import { linkTo, usePlace, VIEWS, type View } from './place.js';
import { Planner } from './planner/planner.js';
import { server } from './requests.js';
import { may, topFolder } from './rights.js';
import { useSessionState } from './session-state.js';
import { TrailView } from './trail/trail-view.js';
import { useDropping } from './transfers/dropping.js';
import { useTransfers } from './transfers/transfers.js';
import { Tray } from './transfers/tray.js';
import type { Picked } from './transfers/uploads.js';

const STATUS_PAUSE_MS = 1000;
const BUSY_PAUSE_MS = 250;
const TITLES: Record<View, string> = {
  cluster: 'Cluster',
  objects: 'Objects',
  buckets: 'Buckets',
  trail: 'Trail',
  planner: 'Planner',
};

export function App(): JSX.Element {
  const place = usePlace();
  const { view } = place;
  // It goes up with each change that the user makes, so that listings and activity are fetched again at once.
  const [revision, setRevision] = useState(0);
  const onChange = (): void => setRevision((count) => count + 1);
  // A revoked credential stays so, and the page asks again only if the user says so.
  const [tries, setTries] = useState(0);
  const { value: lastStatus, failure } = useAnswer(server.status, [tries], (answer) =>
    answer.failure?.code === 'UNAUTHORIZED' ? undefined : STATUS_PAUSE_MS,
  );
  const isRevoked = failure?.code === 'UNAUTHORIZED';
  const status = isRevoked ? undefined : lastStatus;
  const access = useAnswer(server.access, [failure?.code], untilAnswered).value;
  const activity = useAnswer(server.activity, [revision], ({ value }) =>
    [value?.job, ...(value?.downloads ?? [])].some((work) => work?.state === 'running')
      ? BUSY_PAUSE_MS
      : STATUS_PAUSE_MS,
  ).value;
  const transfers = useTransfers(activity?.downloads ?? [], onChange);
  const folder = place.folder ?? topFolder(access);
  const [compact, setCompact] = useSessionState<boolean>('compact');
  const upload = (files: Picked[]): void => transfers.uploads.add(folder, files, compact);
  const takesDrops = status && view === 'objects' && may(access, 'write');
  const isDragging = useDropping(takesDrops ? (files) => void files.then(upload) : undefined);
  useEffect(() => {
    document.title = `${TITLES[view]} · rdcds`;
  }, [view]);

  const lastTransfer = status && <LastTransfer transfer={activity?.lastTransfer ?? null} />;
  const lastGroup = status && statusAt<Status>(status, activity?.lastTransfer?.key ?? '');
  return (
    <>
      <header class="top">
        <span class="brand">
          <Icon name="staircase" />
          rdcds
        </span>
        <nav aria-label="Views">
          {VIEWS.filter((name) => name !== 'trail' || (access && may(access, 'audit'))).map((name) => (
            <a key={name} href={linkTo(name)} aria-current={name === view ? 'page' : undefined}>
              {TITLES[name]}
            </a>
          ))}
        </nav>
        {access?.role && (
          <span class="role">
            Role {access.role}
            {access.prefixes.length > 0 && (
              <>
                {' '}
                in <Names values={access.prefixes} />
              </>
            )}
          </span>
        )}
        {status && !failure && <NodeLights status={status} />}
      </header>
      <main>
        {failure && (
          <Notice failure={failure}>
            {isRevoked && (
              <button type="button" onClick={() => setTries(tries + 1)}>
                Try again
              </button>
            )}
          </Notice>
        )}
        {!status && !failure && <p class="empty">Asking the nodes…</p>}
        {status && view === 'cluster' && (
          <div class={failure ? 'stack stale' : 'stack'}>
            {(status.groups ?? [status]).map((group, index) => (
              <ClusterView
                key={index}
                status={group}
                verify={access?.verify ?? null}
                caught={activity?.caught ?? []}
              >
                {(group === lastGroup || (index === 0 && lastGroup === status)) && lastTransfer}
              </ClusterView>
            ))}
            <Maintenance status={status} access={access} job={activity?.job ?? null} onChange={onChange} />
          </div>
        )}
        {status && view === 'objects' && (
          <ObjectsView
            access={access}
            place={{ ...place, folder }}
            fullSecrecyAt={(key) => createShape(statusAt<Status>(status, key).shape).slack}
            hasVersions={(status.groups ?? [status]).some(({ versions }) => versions)}
            revision={revision}
            compact={compact ?? access?.compact ?? false}
            onCompact={setCompact}
            onUpload={upload}
            onDownload={(stat, versionId) => transfers.downloads.add(stat, versionId)}
            onChange={onChange}
          >
            {lastTransfer}
          </ObjectsView>
        )}
        {status && access && view === 'buckets' && (
          <BucketsView access={access} place={{ ...place, folder }} revision={revision} onChange={onChange} />
        )}
        {status && access && view === 'trail' && <TrailView access={access} filter={place.filter} />}
        {status && view === 'planner' && <Planner status={status} />}
      </main>
      <Tray transfers={transfers} isCompactByDefault={access?.compact ?? false} />
      {isDragging && (
        <div class="dropping">
          <p>
            <Icon name="upload" />
            <span>
              Upload
              {folder && (
                <>
                  {' '}
                  to <Name value={folder} />
                </>
              )}
            </span>
          </p>
        </div>
      )}
    </>
  );
}

/** A small mark for each node in the header, so that a failure shows in every view. */
function NodeLights({ status }: { status: Status }): JSX.Element {
  const nodes = (status.groups ?? [status]).flatMap((group) => group.nodes);
  return (
    <a class="pulse" href={linkTo('cluster')}>
      <span class="pulse-nodes">
        {nodes.map((node) => (
          <i key={node.url} class={`${toneOf(node)} ${node.constrained ? 'small' : ''}`} />
        ))}
      </span>
      <span role="status">
        {nodes.filter(({ up }) => up).length} of {nodes.length} up
      </span>
    </a>
  );
}
