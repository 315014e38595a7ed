// A cluster's shape is fixed, so a store changes its shape by moving to another cluster. Each step can be repeated, and so
// can the whole.
import { canAsk, confirm } from '../../terminal/confirmation.js';
import { wrongCall } from '../../terminal/failure.js';
import { note } from '../../terminal/output.js';
import { add, type MembershipFlags, readNewcomer, remove } from './membership.js';
import { type MoveFlags, runMoves, withGrowth } from './moves.js';

export interface ReshapeFlags extends MoveFlags, MembershipFlags {
  group?: number;
  yes?: boolean;
}

export async function reshape(path: string, flags: ReshapeFlags): Promise<object> {
  const step = (text: string): void => void (flags.json || note(text));
  const { cluster } = await readNewcomer(path);
  const numbers = await withGrowth(flags, (growth) => growth.numbers());
  if (numbers.get(cluster) === 1)
    throw wrongCall('That config is of the cluster in use. Name that of a new, empty one.');
  const old = chooseOld(numbers, cluster, flags.group);
  if (old === undefined) {
    step(
      `There is nothing to do. Cluster ${cluster} is group ${numbers.get(cluster)}, and the old group is gone.`,
    );
    return { added: null, moved: null, removed: null };
  }

  step('Step 1 of 3: adding the new cluster.');
  const added = await add(path, flags);
  const mustHandOut = added.configs.length > 1 || added.copies.length > 0 || added.missing.length > 0;
  if (mustHandOut && !flags.yes && !(canAsk() && (await confirm('Has every client got its new config?'))))
    throw wrongCall(
      'No key has been moved by this run, since a client with its old config cannot reach one that has. ' +
        'Hand out the new configs, and run this again with --yes.',
    );

  step(`Step 2 of 3: moving the keys of group ${old} to group ${added.group}.`);
  const moved = await runMoves(flags, (growth, options) => growth.drain(old, options, added.group));

  step(`Step 3 of 3: removing group ${old}.`);
  return { added, moved, removed: await remove(old, flags) };
}

/** The group to replace, or undefined if an earlier run has removed it. */
function chooseOld(
  numbers: Map<string, number>,
  newcomer: string,
  named: number | undefined,
): number | undefined {
  const others = [...numbers].flatMap(([cluster, number]) => (cluster === newcomer ? [] : number));
  if (named === undefined) {
    if (others.length <= 1) return others[0];
    throw wrongCall(`The store has the groups ${others.join(', ')}. Say with --group which one to replace.`);
  }
  if (others.includes(named)) return named;
  if (named < (numbers.get(newcomer) ?? 0)) return undefined;
  throw wrongCall(`This config has no group ${named} to replace. See \`rdcds group ls\`.`);
}
