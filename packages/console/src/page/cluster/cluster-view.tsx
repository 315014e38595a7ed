import type { GroupStatus, Status } from '@rdcds/client';
import { showRanges } from '@rdcds/protocol';
import type { ComponentChildren, JSX } from 'preact';
import { counted, showNodes } from '../../wording.js';
import { showTime } from '../objects/details.js';
import { Icon } from '../parts/icon.js';
import { KeeperCard } from './keeper-card.js';
import { NodeCard } from './node-card.js';
import { Outlook } from './outlook.js';

interface Props {
  status: Status & Partial<GroupStatus>;
  /** The level that the config asks of reads, if it names one. */
  verify: number | null;
  caught: readonly string[];
  /** Shown beside the outlook. */
  children?: ComponentChildren;
}

/** Shows one cluster, or one group of a store. */
export function ClusterView({ status, verify, caught, children }: Props): JSX.Element {
  const { shape, nodes, objects, versions, clockJump, format, leader, cluster, group, ranges } = status;
  const facts = [
    ...(ranges ? [`Keys: ${showRanges(ranges)}`] : []),
    ...(objects === null ? [] : [counted(objects, 'object')]),
    ...(versions ? [counted(versions, 'earlier version')] : []),
    `Any ${shape.readThreshold} of ${shape.nodes} nodes can serve a read`,
    ...(format === null ? [] : [`Format ${format}`]),
    ...(leader === null ? ['No leader'] : []),
  ];
  return (
    <section class="stack">
      <header class="heading">
        <h1>
          {cluster && `Group ${group ?? cluster}: `}
          {headlineOf(status)}
        </h1>
        <p>{facts.join(' · ')}</p>
      </header>
      {clockJump && (
        <p class="notice warn" role="alert">
          <Icon name="warning" />
          The nodes' clocks jumped from {showTime(clockJump.from)} to {showTime(clockJump.to)}, so no lock
          ends and nothing expires. If the new time is right, run `rdcds accept-time`.
        </p>
      )}
      <ul class="nodes" aria-label="Nodes">
        {nodes.map((node) => (
          <NodeCard
            key={node.node}
            node={node}
            isLeader={node.node === leader}
            isCaught={caught.includes(node.url)}
          />
        ))}
      </ul>
      <KeeperCard status={status} />
      <div class="pair">
        <Outlook status={status} verify={verify} />
        {children}
      </div>
    </section>
  );
}

function headlineOf({ nodes }: Status): string {
  const down = nodes.filter(({ up }) => !up).map(({ node }) => node);
  if (down.length === 0) return nodes.length === 1 ? 'The node is up' : `All ${nodes.length} nodes are up`;
  if (down.length === nodes.length) return 'No node answers';
  return `N${showNodes(down).slice(1)} ${down.length === 1 ? 'is' : 'are'} down`;
}
