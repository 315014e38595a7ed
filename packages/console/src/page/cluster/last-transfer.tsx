import type { JSX } from 'preact';
import type { Transfer } from '../../messages.js';
import { showBytes, showLeftOut, showNodes } from '../../wording.js';
import { Icon } from '../parts/icon.js';
import { Meter, percent } from '../parts/meter.js';
import { Name } from '../parts/text.js';

export function LastTransfer({ transfer }: { transfer: Transfer | null }): JSX.Element {
  return (
    <section class="card transfer" aria-label="Last transfer">
      <h2>Last transfer</h2>
      {transfer ? (
        <Picture transfer={transfer} />
      ) : (
        <p class="empty">Upload or download an object, and see how much each node moved.</p>
      )}
    </section>
  );
}

function Picture({ transfer }: { transfer: Transfer }): JSX.Element {
  const { direction, key, size, level, cost } = transfer;
  const nodes = Math.max(0, ...cost.dropouts, ...Object.keys(cost.bytesByNode).map(Number));
  const nodeBytes = Array.from({ length: nodes }, (_, index) => cost.bytesByNode[index + 1] ?? 0);
  const most = Math.max(size, cost.bytes, cost.optimalBytes);
  const totals: [name: string, bytes: number, tone: string][] = [
    ['Object', size, 'quiet'],
    ['Optimum', cost.optimalBytes, 'good'],
    ['Moved', cost.bytes, ''],
  ];
  const isUnverified = direction === 'download' && level === 0;
  const how = direction === 'upload' ? `at secrecy ${level}` : `verified at level ${level}`;
  return (
    <>
      <p class="subject">
        <Icon name={direction} />
        <Name value={key} />
        {isUnverified ? <span class="badge warn">not verified</span> : <span class="badge">{how}</span>}
      </p>
      {cost.bytes > 0 && (
        <ol
          class="columns"
          aria-label={direction === 'upload' ? 'What each node got' : 'What each node sent'}
        >
          {nodeBytes.map((bytes, index) => {
            const isSlow = cost.slow.includes(index + 1);
            const isOut = cost.dropouts.includes(index + 1);
            return (
              <li key={index} class={isOut ? 'out' : ''} title={`Node ${index + 1}: ${showBytes(bytes)}`}>
                <b>{index + 1}</b>
                <span class="column">
                  <i style={{ height: percent(bytes, Math.max(...nodeBytes)) }}>
                    <small>{isSlow ? 'slow' : isOut ? 'out' : showBytes(bytes).replace('\u00a0', ' ')}</small>
                  </i>
                </span>
              </li>
            );
          })}
        </ol>
      )}
      <dl class="totals">
        {totals.map(([name, bytes, tone]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>
              <Meter value={bytes} max={most} tone={tone} />
              {showBytes(bytes)}
            </dd>
          </div>
        ))}
      </dl>
      <p class="caption">{captionOf(transfer)}</p>
    </>
  );
}

function captionOf({ direction, cost }: Transfer): string {
  const { bytes, optimalBytes, wrong } = cost;
  const without = showLeftOut(cost);
  const moved =
    bytes === optimalBytes
      ? `The nodes ${direction === 'upload' ? 'got' : 'sent'} exactly the optimum${without}.`
      : `${showBytes(Math.abs(bytes - optimalBytes))} went beyond the optimum${without}, fetched ahead or moved twice.`;
  return wrong.length > 0 ? `${moved} It caught ${showNodes(wrong)} answering wrongly.` : moved;
}
