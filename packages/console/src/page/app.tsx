import type { Status } from '@rdcds/client';
import { createShape } from '@rdcds/coding';
import { statusAt } from '@rdcds/protocol';
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { untilAnswered, useAnswer } from './answers.js';
import { ClusterView } from './cluster/cluster-view.js';
import { LastTransfer } from './cluster/last-transfer.js';
import { Maintenance } from './cluster/maintenance.js';
import { toneOf } from './cluster/node-card.js';
import { ObjectsView } from './objects/objects-view.js';
import { Tray, useTransfers } from './objects/tray.js';
import { Icon } from './parts/icon.js';
import { Notice } from './parts/notice.js';
import { Text } from './parts/text.js';
import { linkTo, usePlace, VIEWS, type View } from './place.js';
import { Planner } from './planner/planner.js';
import { server } from './requests.js';

const STATUS_PAUSE_MS = 1000;
const BUSY_PAUSE_MS = 250;
const TITLES: Record<View, string> = { cluster: 'Cluster', objects: 'Objects', planner: 'Planner' };

export function App(): JSX.Element {
  const { view, folder } = usePlace();
  // Counts what the user has done, so that what depends on it is asked for again at once.
  const [revision, setRevision] = useState(0);
  const onChange = (): void => setRevision((count) => count + 1);
  const { value: status, failure } = useAnswer(server.status, [], () => STATUS_PAUSE_MS);
  const access = useAnswer(server.access, [failure?.code], untilAnswered).value;
  const activity = useAnswer(server.activity, [revision], ({ value }) =>
    [value?.job, ...(value?.downloads ?? [])].some((work) => work?.state === 'running')
      ? BUSY_PAUSE_MS
      : STATUS_PAUSE_MS,
  ).value;
  const transfers = useTransfers(onChange);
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
          {VIEWS.map((name) => (
            <a key={name} href={linkTo(name)} aria-current={name === view ? 'page' : undefined}>
              {TITLES[name]}
            </a>
          ))}
        </nav>
        {access?.role && (
          <span class="role">
            Role {access.role}
            {access.prefix && <Text value={` in ${access.prefix}`} />}
          </span>
        )}
        {status && !failure && <Pulse status={status} />}
      </header>
      <main>
        {failure && <Notice failure={failure} />}
        {!status && !failure && <p class="empty">Asking the nodes…</p>}
        {status && view === 'cluster' && (
          <div class={failure ? 'stack stale' : 'stack'}>
            {(status.groups ?? [status]).map((group, index) => (
              <ClusterView
                key={index}
                status={group}
                verify={access?.verify ?? 0}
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
            folder={folder ?? access?.prefix.replace(/[^/]*$/, '') ?? ''}
            fullSecrecyAt={(key) => createShape(statusAt<Status>(status, key).shape).slack}
            revision={revision}
            transfers={transfers}
            onChange={onChange}
          >
            {lastTransfer}
          </ObjectsView>
        )}
        {status && view === 'planner' && <Planner status={status} />}
      </main>
      <Tray transfers={transfers} downloads={activity?.downloads ?? []} />
    </>
  );
}

/** The nodes in miniature, so that a failure shows from every view. */
function Pulse({ status }: { status: Status }): JSX.Element {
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
