import { type Chunk, planUpdate } from '@rdcds/coding';
import type { Call, ChangeCommand, Run } from '@rdcds/protocol';
import type { World } from '../world/world.js';

const MARK_BYTES = 16;

/** One segment of one attempt, coded once, as the nodes were sent it. */
export interface Coding {
  secrecy: number;
  /** The start of what was coded. */
  message: Buffer;
  /** Its bytes are hidden by a keystream, in place of noise. */
  isMasked: boolean;
  chunks: Map<number, Chunk>;
  acknowledged: Set<number>;
}

/** The start of a share. Under noise it is uniform, so it never comes twice. */
const markOf = (bytes: Uint8Array, at = 0): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset + at, Math.min(MARK_BYTES, bytes.length - at)).toString('hex');

/** Follows every coded increment from the codec, over the wire, to the commit that names it. */
export class Codings {
  private readonly secrecies = new Map<string, { secrecy: number; message: Buffer; sentAs?: string }>();
  private readonly keystreams = new Map<string, string>();
  private readonly codings = new Map<string, Coding>();
  /** Shares under noise, by their first three bytes. */
  private readonly secrets = new Map<number, string>();

  constructor(private readonly world: World) {}

  coded(whole: Uint8Array, shares: Uint8Array[], secrecy: number): void {
    const message = Buffer.from(whole.subarray(0, MARK_BYTES));
    for (const [node, share] of shares.entries()) {
      if (share.length === 0) continue;
      const mark = markOf(share);
      if (secrecy > 0 && this.secrecies.has(node + mark)) this.world.fail('secret', 'noise was used twice');
      this.secrecies.set(node + mark, { secrecy, message });
      if (secrecy > 0) this.secrets.set((share[0] << 16) | (share[1] << 8) | share[2], mark);
    }
  }

  sent(node: number, call: Call<'stage'>, bytes: Uint8Array): Coding {
    const name = `${call.attempt}/${this.world.scenario.layout.segmentOf(call.firstStripe)}/${call.round}`;
    const origin = this.secrecies.get(node + markOf(bytes)) ?? { secrecy: -1, message: Buffer.alloc(0) };
    origin.sentAs ??= name;
    if (origin.secrecy < 0 || (origin.secrecy > 0 && origin.sentAs !== name)) {
      this.world.fail('secret', `node ${node + 1} was sent bytes that were not coded afresh for it`);
    }
    const coding = this.codings.get(name) ?? {
      secrecy: origin.secrecy,
      message: origin.message,
      isMasked: false,
      chunks: new Map(),
      acknowledged: new Set(),
    };
    coding.chunks.set(node, {
      firstStripe: call.firstStripe,
      stripes: call.stripes,
      columns: call.columns,
      bytes,
    });
    this.codings.set(name, coding);
    return coding;
  }

  /** `plain` is the caller's data from where this coding starts. `place` names its attempt and segment. */
  checkMask(coding: Coding, plain: Uint8Array, place: string): void {
    coding.isMasked = true;
    if (plain.length < MARK_BYTES) return;
    const keystream = markOf(coding.message.map((byte, at) => byte ^ plain[at]));
    if (/^0+$/.test(keystream)) this.world.fail('secret', `${place} was sent with neither noise nor a mask`);
    if ((this.keystreams.get(keystream) ?? place) !== place)
      this.world.fail('secret', 'a keystream was used twice');
    this.keystreams.set(keystream, place);
  }

  *named(attempt: string, runs: readonly Run[]): Generator<[Coding, Run]> {
    for (const run of runs) {
      for (let segment = run.segment; segment < run.segment + run.count; segment++) {
        const coding = this.codings.get(`${attempt}/${segment}/${run.round}`);
        if (coding) yield [coding, run];
        else this.world.fail('durable', `the commit of ${attempt} names a coding that was never sent`);
      }
    }
  }

  checkCommit({ attempt, runs }: ChangeCommand): void {
    const { world } = this;
    const { shape } = world.scenario;
    for (const [{ chunks, acknowledged, secrecy }, { participants }] of this.named(attempt, runs)) {
      const everyNode = Array.from({ length: shape.nodes }, (_, node) => node);
      const dropouts = new Set(everyNode.filter((node) => !participants.includes(node)));
      const plan = planUpdate(shape, dropouts, secrecy);
      for (const node of everyNode) {
        const [chunk, subject] = [chunks.get(node), `node ${node + 1} in attempt ${attempt}`];
        if (dropouts.has(node)) {
          if (chunk) world.fail('dropouts get nothing', `${subject} is a dropout, but was sent a share`);
        } else if (!acknowledged.has(node))
          world.fail('durable', `${subject} is committed before it has staged`);
        else if (String(chunk?.columns) !== String(plan.columns[node])) {
          world.fail(
            'optimal on the wire',
            `${subject} got columns ${chunk?.columns}, not ${plan.columns[node]}`,
          );
        }
      }
    }
  }

  checkHoldsNoShare(message: Buffer): void {
    for (let at = 0, window = 0; at < message.length; at++) {
      window = ((window << 8) | message[at]) & 0xffffff;
      const mark = at >= 2 && this.secrets.get(window);
      if (mark && mark === markOf(message, at - 2)) this.world.fail('secret', 'a share passed between nodes');
    }
  }
}
