import type { NodeReport } from '@rdcds/client';
import type { JSX } from 'preact';
import { counted, showBytes } from '../../wording.js';
import { QuotaMeter } from '../parts/meter.js';
import { Text } from '../parts/text.js';

export function toneOf({ up, ready, full, damaged }: NodeReport): 'good' | 'warn' | 'bad' {
  if (!up) return 'bad';
  return ready && !full && !damaged ? 'good' : 'warn';
}

function stateOf({ up, ready, full, recovering, slow }: NodeReport): string {
  if (!up) return 'Down';
  if (recovering) return 'Recovering';
  if (!ready) return 'Not ready';
  if (full) return 'Full';
  return slow ? 'Slow' : 'Up';
}

export function NodeCard(props: { node: NodeReport; isLeader: boolean; isCaught: boolean }): JSX.Element {
  const { node, isLeader, isCaught } = props;
  const { constrained, damaged, waiting, problem, release, url } = node;
  const address = url.replace(/^\w+:\/\//, '');
  return (
    <li class={`card node ${toneOf(node)}`} aria-label={`Node ${node.node}`}>
      <header>
        <h2>Node {node.node}</h2>
        <span class="state">{stateOf(node)}</span>
      </header>
      <p class="kind">
        <span class={constrained ? 'disks small' : 'disks'} aria-hidden="true">
          <i />
          <i />
          <i />
        </span>
        {constrained ? 'Small' : 'Large'}
        {isLeader && <span class="badge accent">Leader</span>}
      </p>
      <Space node={node} />
      {problem && (
        <p class="trouble sentence">
          <Text value={problem} />
        </p>
      )}
      {Boolean(damaged) && <p class="trouble">{counted(damaged ?? 0, 'damaged share')}</p>}
      {waiting !== undefined && <p class="caption">{counted(waiting, 'share')} waiting for a sum to close</p>}
      {isCaught && <p class="trouble bad">Answered wrongly</p>}
      <footer>
        <span title={url}>{address}</span>
        {release && <Text value={`Release ${release}`} />}
      </footer>
    </li>
  );
}

function Space({ node: { usedBytes, quotaBytes } }: { node: NodeReport }): JSX.Element | null {
  if (usedBytes === null) return null;
  return (
    <div class="space">
      <strong>{showBytes(usedBytes)}</strong>
      <span>{quotaBytes === null ? 'No quota' : `of ${showBytes(quotaBytes)}`}</span>
      {quotaBytes !== null && <QuotaMeter usedBytes={usedBytes} quotaBytes={quotaBytes} />}
    </div>
  );
}
