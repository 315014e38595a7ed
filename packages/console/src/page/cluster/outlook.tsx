import type { Status } from '@rdcds/client';
import { createShape } from '@rdcds/coding';
import { mayLackShares, quorumOf } from '@rdcds/protocol';
import type { JSX } from 'preact';
import { counted, showNodes } from '../../wording.js';
import { Icon } from '../parts/icon.js';
import { afterOneMoreFailure, type Possible } from './possible.js';

interface Verdict {
  tone: 'good' | 'warn' | 'bad';
  words: string;
  detail: string;
}

const ICONS = { good: 'check', warn: 'warning', bad: 'close' } as const;

export function Outlook({ status, verify }: { status: Status; verify: number | null }): JSX.Element {
  const shape = createShape(status.shape);
  const { nodes, readThreshold, slack } = shape;
  const up = status.nodes.filter((node) => node.up).length;
  const damaged = status.nodes.filter(mayLackShares).map(({ node }) => node);
  const isStalled =
    status.leader === null && status.maxVerify === null && up >= Math.max(readThreshold, quorumOf(shape));
  const lacking = (needed: number, more = ''): Verdict => ({
    tone: 'bad',
    words: 'No',
    detail: isStalled
      ? 'The nodes have no leader'
      : `Needs ${counted(Math.max(needed, quorumOf(shape)), 'node')}${more}`,
  });
  const { minSecrecy } = status;

  /** Why a read that needs so many nodes is refused, once `failures` more of them have failed. */
  function unreadable(needed: number, failures: number): Verdict {
    const isForDamage =
      !isStalled && damaged.length > 0 && up - failures >= Math.max(needed, quorumOf(shape));
    if (!isForDamage) return lacking(needed);
    return { tone: 'bad', words: 'Not every object', detail: `Damage on ${showNodes(damaged)}` };
  }

  function reading({ maxVerify }: Possible, failures: number): Verdict {
    if (maxVerify === null) return unreadable(readThreshold, failures);
    const spare = readThreshold + maxVerify - Math.max(readThreshold + (verify ?? 0), quorumOf(shape));
    if (verify === null && maxVerify === 0 && nodes > readThreshold)
      return { tone: 'warn', words: 'Yes, unverified', detail: 'No node to spare' };
    if (verify !== null && maxVerify < verify)
      return { tone: 'warn', words: `Only at level ${maxVerify}`, detail: `This config asks for ${verify}` };
    return {
      tone: 'good',
      words: 'Yes',
      detail: spare > 0 ? `${counted(spare, 'node')} to spare` : 'No node to spare',
    };
  }

  function writing({ maxSecrecy }: Possible): Verdict {
    if (maxSecrecy === null) return lacking(nodes - slack, ' with room');
    if (maxSecrecy < minSecrecy)
      return {
        tone: 'warn',
        words: `Only at secrecy ${maxSecrecy}`,
        detail: `This config asks for ${minSecrecy}`,
      };
    const detail = maxSecrecy
      ? `Hidden from any ${counted(maxSecrecy, 'node')}`
      : 'Not hidden from the nodes';
    return { tone: 'good', words: `At secrecy ${maxSecrecy}`, detail };
  }

  function verifying({ maxVerify }: Possible, failures: number): Verdict {
    if (!maxVerify) return unreadable(readThreshold + 1, failures);
    return {
      tone: 'good',
      words: `At level ${maxVerify}`,
      detail: `Never fooled by ${counted(maxVerify, 'liar')}`,
    };
  }

  // The cluster as it is now, and after one more failure. So each index is a number of further failures.
  const cases = [status, afterOneMoreFailure(status)];
  return (
    <section class="card">
      <h2>What is possible</h2>
      <table class="outlook">
        <thead>
          <tr>
            <td />
            <th scope="col">Now</th>
            <th scope="col">If one more fails</th>
          </tr>
        </thead>
        <tbody>
          {Object.entries({ Read: reading, Write: writing, Verify: verifying }).map(([name, judge]) => (
            <tr key={name}>
              <th scope="row">{name}</th>
              {cases.map(judge).map(({ tone, words, detail }, index) => (
                <td key={index} class={tone}>
                  <div class="verdict">
                    <Icon name={ICONS[tone]} />
                    <strong>{words}</strong>
                    <small>{detail}</small>
                  </div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}
