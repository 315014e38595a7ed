import type { Chunk, FieldName } from '@rdcds/coding';
import { ATTEMPT_EPOCHS, attemptId, checksumChunk } from '@rdcds/protocol';
import { Keepalive } from '../cluster/keepalive.js';
import type { Session } from '../session.js';
import type { Task } from '../task.js';

/** A name under which nodes hold staged data for a while. */
export class Attempt {
  readonly id: string;
  private readonly keepalive: Keepalive;
  private hasStaged = false;

  constructor(
    private readonly session: Session,
    private readonly task: Task,
    private readonly key: string,
  ) {
    this.id = attemptId(session.cluster.vitals.epoch, session.newId());
    this.keepalive = new Keepalive(session, { type: 'renew', key, attempt: this.id }, ATTEMPT_EPOCHS / 6);
  }

  /** Resolves once the node has the chunk on its disk, and recycles its bytes. Rejects with a `Fault`. */
  async stage(node: number, field: FieldName, round: number, chunk: Chunk): Promise<void> {
    const { firstStripe, stripes, columns, bytes } = chunk;
    const { session, task, key } = this;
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
    };
    await session.cluster.call(node, 'stage', call, { payload: bytes, meter: task.meter, check: task.check });
    session.pool.give(bytes);
    this.keepalive.progressed();
  }

  end(): void {
    this.keepalive.stop();
  }

  /** Frees the staged data now, and not only when the attempt expires. */
  abandon(): void {
    this.end();
    if (this.hasStaged) this.session.tell({ type: 'abort', key: this.key, attempt: this.id });
    this.hasStaged = false;
  }
}
