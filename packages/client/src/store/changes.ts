// Every change that a user makes passes through here. It goes to the group that owns its key, as a `PendingChange`.
import type { ChangeOptions, Data } from '../api/options.js';
import type { Change, Deletion } from '../api/results.js';
import { KeyQueues } from '../calls/concurrency.js';
import { PendingChange, type Sealer } from '../changing/change.js';
import { Input } from '../changing/input.js';
import type { Recipe } from '../changing/recipes.js';
import type { ClusterClient } from '../groups/cluster-client.js';
import type { Router } from '../groups/router.js';

interface Extras {
  /** Each group has its own sealing keys, so the sealer is made anew for the group of each try. */
  sealerAt?(client: ClusterClient): Sealer | undefined;
  /** For a rename: the key that the object leaves. */
  otherKey?: string;
}

export class Changes {
  private readonly queues = new KeyQueues();
  private readonly openInputs = new Set<Input>();

  constructor(private readonly router: Router) {}

  make(key: string, options: ChangeOptions, recipe: Recipe, extras?: Extras): Promise<Change> {
    return this.start(key, options, recipe, extras).result;
  }

  async delete(key: string, options: ChangeOptions, recipe: Recipe): Promise<Deletion> {
    const { change, result } = this.start(key, options, recipe);
    const { version, repeated, versionId } = await result;
    const { isMarker, wasAbsent } = change.history ?? {};
    return {
      deleted: version > 0 && !wasAbsent,
      ...(repeated && { repeated }),
      ...(versionId && { versionId }),
      ...(isMarker && { deleteMarker: true }),
    };
  }

  private start(
    key: string,
    options: ChangeOptions,
    recipe: Recipe,
    { sealerAt, otherKey }: Extras = {},
  ): { change: PendingChange; result: Promise<Change> } {
    const { router } = this;
    const task = router.newTask(options, options.id);
    const change = new PendingChange(task, key, options, recipe);
    const tries = (): ReturnType<PendingChange['tryAt']> =>
      router.retryAtOwner(task, key, (client) => change.tryAt(client, sealerAt?.(client)), {
        input: recipe.input,
        otherKey,
      });
    // A write or append commits only if the object has not changed since its look-up. Two from this client would keep
    // defeating each other, so they take turns.
    const takesTurns = recipe.kind === 'write' || recipe.kind === 'append';
    return { change, result: change.run(takesTurns ? () => this.queues.run(key, tries) : tries) };
  }

  /** Takes charge of the caller's data, so that a stream is closed however the change ends, even for a bad argument. */
  async withInput(data: Data, use: (input: Input) => Promise<Change>): Promise<Change> {
    const input = new Input(data);
    this.openInputs.add(input);
    try {
      return await use(input);
    } finally {
      this.openInputs.delete(input);
      input.close();
    }
  }

  /** Fails the changes that are still waiting for their streams. */
  close(): void {
    for (const input of this.openInputs) input.close();
  }
}
