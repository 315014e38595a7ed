import type { KeeperStatus, Status } from '@rdcds/client';
import { describeKeeper } from '@rdcds/client/keeper-wording';
import type { JSX } from 'preact';
import { counted } from '../../wording.js';
import { showTime } from '../objects/details.js';

/** Shows what looks after one group, and who is to mend what is wrong with it. */
export function KeeperCard({ status }: { status: Status }): JSX.Element | null {
  const { keeper } = status;
  // Nodes at an older format, or that do not answer, say nothing of a keeper.
  if (!keeper) return null;
  const advice = adviceFor(status, keeper);
  return (
    <section class="card keeper" aria-label="Keeper">
      <header>
        <h2>Keeper</h2>
        <div class={`state ${keeper.running && keeper.failed === 0 ? 'good' : 'warn'}`}>
          <p class="sentence">{describeKeeper(keeper)}</p>
        </div>
        <p class="scrubbed">
          {keeper.scrubEnded
            ? `The last round of scrub ended ${showTime(keeper.scrubEnded)}`
            : 'No round of scrub has ended yet'}
        </p>
      </header>
      {advice.length > 0 && (
        <ul>
          {advice.map((line) => (
            <li key={line}>{line}</li>
          ))}
        </ul>
      )}
    </section>
  );
}

/** The advice of `rdcds status`, with this page's buttons in place of its commands. */
function adviceFor({ nodes, leader, belowFullSecrecy }: Status, keeper: KeeperStatus): string[] {
  const { running, toRefresh, reported } = keeper;
  if (leader === null && nodes.some(({ recovering }) => recovering))
    return ['There is no leader for the recovering nodes to catch up with. Start every node.'];
  const [now, later] = running
    ? ['The keeper mends it.', 'Then the keeper mends it.']
    : ['Mend it with Repair, below.', 'Then mend it with Repair, below.'];
  const advice = nodes.flatMap(({ node, damaged, recovering }) => {
    if (recovering) return `Node ${node} is finding out what it lacks. ${later}`;
    return damaged ? `Node ${node} has ${counted(damaged, 'damaged share')}. ${now}` : [];
  });
  if (reported > 0) {
    const remedy = running ? 'The keeper checks what they report.' : 'Check with Scrub, below.';
    advice.push(`Readers have reported wrong shares of ${counted(reported, 'object')}. ${remedy}`);
  }
  if (belowFullSecrecy) {
    const when = nodes.every(({ up }) => up) ? '' : ' once every node is up';
    // The keeper leaves alone what was stored at a lower secrecy by choice.
    const remedy =
      running && toRefresh >= belowFullSecrecy
        ? `The keeper restores it${when}.`
        : `Restore it with Refresh${when}.`;
    advice.push(`${counted(belowFullSecrecy, 'object')} below full secrecy. ${remedy}`);
  }
  if (!running) advice.push('Nothing is mended unless you ask. Start a keeper with `rdcds keep`.');
  return advice;
}
