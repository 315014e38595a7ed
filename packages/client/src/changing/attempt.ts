import type { Chunk, FieldName } from '@rdcds/coding';
import { ATTEMPT_EPOCHS, attemptId, checksumChunk, contributionAttemptId } from '@rdcds/protocol';
import { Setback } from '../calls/retry.js';
import type { Task } from '../calls/task.js';
import type { Keepalive } from '../catalog/catalog.js';
import type { CallOptions } from '../connecting/cluster.js';
import type { ShareContext } from '../shares/context.js';

interface StageOptions extends Pick<CallOptions, 'isWanted'> {
  /** The node should look for zeros in the chunk, and not store them. */
  sparse?: boolean;
}

/** One try's shares on the nodes. They hold them under the attempt's id until a commit names it, or it expires. */
export class Attempt {
  readonly id: string;
  private readonly keepalive: Keepalive;
  private hasStaged = false;

  constructor(
    private readonly context: ShareContext,
    private readonly task: Task,
    private readonly key: string,
    /** It is for a repair, refresh or move, which a bucket's quota must not stop. */
    private readonly upkeep = false,
    /** For a contribution: the content id of its vector. */
    vector?: number,
  ) {
    const [{ epoch }, nonce] = [context.cluster.view, context.ids.next()];
    this.id = vector === undefined ? attemptId(epoch, nonce) : contributionAttemptId(epoch, nonce, vector);
    this.keepalive = context.catalog.keepAlive({ type: 'renew', key, attempt: this.id }, ATTEMPT_EPOCHS / 6);
  }

  /** Resolves once the node has the chunk on its disk. Rejects with a `Fault`. */
  async stage(
    node: number,
    field: FieldName,
    round: number,
    chunk: Chunk,
    { sparse = false, isWanted }: StageOptions = {},
  ): Promise<void> {
    const { firstStripe, stripes, columns, bytes } = chunk;
    const { context, task, key, upkeep } = this;
    this.hasStaged = true;
    const call = {
      key,
      id: task.id,
      attempt: this.id,
      round,
      field,
      firstStripe,
      stripes,
      columns,
      checksums: checksumChunk(bytes, stripes),
      sparse,
      upkeep,
    };
    await context.cluster.call(node, 'stage', call, {
      payload: bytes,
      meter: task.meter,
      check: task.check,
      isWanted,
    });
    this.keepalive.progressed();
  }

  end(): void {
    this.keepalive.stop();
  }

  /** Has the nodes free the staged shares now, without waiting for the attempt to expire. */
  abandon(): void {
    this.end();
    if (this.hasStaged)
      this.context.catalog.submitInBackground({ type: 'abort', key: this.key, attempt: this.id });
    this.hasStaged = false;
  }
}

/** The nodes have dropped what was staged, because the attempt was not renewed in time. */
export function attemptExpired(): Setback {
  return new Setback(
    'UNAVAILABLE',
    'The upload expired, because this client was suspended or cut off, or its data stood still for too long. ' +
      'Nothing was written: send it again.',
  );
}
