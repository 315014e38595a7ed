// Wild calls are nearly all refused at the door. So most start as what a client would send, and then stray.
import { createShape, LANE_BYTES, shareColumns } from '@rdcds/coding';
import {
  attemptId,
  checksumChunk,
  decodeRefusal,
  decodeReply,
  encodeRequest,
  Layout,
  NO_PAYLOAD,
  Refusal,
  ROUTE_NAMES,
  ROUTES,
  SPACES,
} from '@rdcds/protocol';
import { z } from 'zod';
import type { Wire } from '../operations/wire.js';
import type { Random } from '../simulation/world/random.js';
import { type Known, Values } from './values.js';

/** Any call may look at these objects. None that is sent may rightly change them. */
export const KEPT = 'kept/';
const KEYS = [
  'a',
  'a/b',
  'p/1',
  'p/2',
  'p/\xff',
  '\0',
  '\ufeffv',
  'k'.repeat(1024),
  'k'.repeat(1088),
  'p/',
  '\u{10ffff}'.repeat(256),
];
const KINDS = [
  'put',
  'put',
  'write',
  'append',
  'update',
  'refresh',
  'create',
  'add',
  'add',
  'close',
  'delete',
  'rename',
  'label',
  'begin',
  'part',
  'part',
  'part',
  'complete',
];
const STEPS = [
  'join',
  'offer',
  'keep',
  'handOver',
  'withdraw',
  'release',
  'free',
  'receive',
  'remember',
  'expect',
  'takeOver',
  'abandon',
];
const BATCH_CALLS = 64;
const MAX_PAYLOAD_BYTES = 2 ** 20;

export class Caller {
  /** By route and result. */
  readonly tally = new Map<string, number>();
  /** The calls that a node could not handle. */
  readonly failures: string[] = [];
  sent = 0;
  private readonly shape;
  private readonly layout: Layout;
  private readonly known: Known = { numbers: [0], texts: [...KEYS] };
  private readonly values: Values;
  private records = [];
  private move = 0;
  private vitals = { epoch: 0, applied: 0 };

  /** `wires` has one for each credential, the admin's first. */
  constructor(
    private readonly wires: Wire[],
    private readonly random: Random,
  ) {
    this.shape = createShape(wires[0].config.shape);
    this.layout = new Layout(this.shape);
    this.values = new Values(random, this.known);
  }

  async step(): Promise<void> {
    const { random } = this;
    const wire = random.chance(0.5) ? this.wires[0] : random.pick(this.wires);
    const strayRate = random.pick([0, 0.02, 0.1, 0.3, 1]);
    const dice = random.fraction();
    if (dice < 0.08 || this.records.length === 0) return this.learn();
    if (dice < 0.55) return this.change(wire, strayRate / 3);
    if (dice < 0.62) return this.repair(wire, strayRate / 3);
    const [route, node] = [random.pick([...ROUTE_NAMES, 'submit', 'submit', 'read']), this.anyNode()];
    const models = Array.from({ length: BATCH_CALLS }, () => this.modelOf(route, node));
    await this.send(wire, node, route, models, strayRate);
  }

  private async learn(): Promise<void> {
    const list = (prefix: string, space = null) => ({
      prefix,
      after: '',
      limit: 20,
      delimiter: null,
      space,
      afterNumber: null,
    });
    const lists = [
      ...[KEPT, ...KEYS].map((prefix) => list(prefix)),
      ...SPACES.map((space) => list('', space)),
    ];
    const pages = await this.send(this.wires[0], this.anyNode(), 'list', lists, 0);
    const records = pages.flatMap((page) => page?.entries ?? []);
    if (records.length > 0) this.records = records;
    const [table] = await this.send(this.wires[0], this.anyNode(), 'ranges', [null], 0);
    this.move = table?.ownership?.outgoing?.move ?? 0;
    const numbers = this.records.flatMap(({ created, version, size }) => [created, version, size]);
    this.known.numbers = [this.vitals.epoch, this.vitals.applied, this.layout.segmentStripes, ...numbers];
    this.known.texts = [...KEYS, ...this.records.map(({ key }) => key), ...this.known.texts.slice(-20)];
  }

  private async change(wire: Wire, strayRate: number): Promise<void> {
    const lookup = { key: this.random.pick(KEYS), id: null, slot: null, created: null, range: null };
    const [found] = await this.send(this.wires[0], this.anyNode(), 'lookup', [lookup], 0);
    const change = this.changeModel(lookup.key, found?.record ?? {});
    const { key, attempt, operation, runs } = change;
    if (operation.kind === 'complete') {
      const call = { key, created: operation.upload, after: 0, limit: 10 };
      const [page] = await this.send(this.wires[0], this.anyNode(), 'parts', [call], 0);
      operation.parts =
        page?.parts.map(({ number, version }) => [number, version]).slice(this.random.below(1.5)) ?? [];
    }
    const vector = operation.kind === 'create' ? operation.format : found?.record?.vector;
    const isBytes = operation.kind === 'put' || !vector;
    const nodes = runs[0]?.participants ?? [];
    await Promise.all(
      nodes.map((node) => {
        const stage = { ...this.stageModel(node), key, attempt, field: isBytes ? 'gf256' : vector.field };
        const next = { ...stage, firstStripe: this.layout.segmentStripes };
        return this.send(wire, node, 'stage', change.compact ? [stage, next] : [stage], strayRate);
      }),
    );
    await this.send(wire, this.anyNode(), 'submit', [change, change], strayRate);
  }

  private async repair(wire: Wire, strayRate: number): Promise<void> {
    const node = this.anyNode();
    const share = this.shareModel(node);
    const field = this.recordOf(share.key).vector?.field ?? 'gf256';
    const stage = { ...this.stageModel(node), key: share.key, field };
    await this.send(wire, node, 'condemn', [{ ...share, discard: this.random.chance(0.5) }], strayRate);
    await this.send(wire, node, 'stage', [stage], strayRate);
    await this.send(
      wire,
      node,
      'install',
      [{ ...share, attempt: stage.attempt, segments: 1, runs: null }],
      strayRate,
    );
  }

  /** Has the fields of every route, of which each schema takes its own. */
  private modelOf(route: string, node: number): object {
    const { random } = this;
    const share = this.shareModel(node);
    if (route === 'submit') {
      const type = random.pick(['change', 'change', 'lease', 'renew', 'abort', 'forget', 'upgrade', 'group']);
      return {
        ...share,
        ...this.changeModel(),
        type,
        step: this.stepModel(),
        ...(type === 'lease' && share),
      };
    }
    const range = { start: 0, end: 100, applied: this.vitals.applied, vector: random.chance(0.3) };
    const page = { prefix: '', after: route === 'list' ? '' : 0, limit: 10, move: this.move, cursor: '' };
    const lookup = {
      slot: this.recordOf(share.key).slot ?? null,
      range: [0, 5000],
      space: null,
      delimiter: '/',
    };
    return { ...this.stageModel(node), ...share, ...range, ...page, ...lookup, segments: 1, discard: false };
  }

  private stepModel(): object {
    const members = [this.wires[0].config.cluster, 'other'];
    const range = { from: 'a', until: 'q', source: 2, target: 2 };
    return { kind: this.random.pick(STEPS), group: 1, members, move: this.move, ...range };
  }

  private shareModel(node: number) {
    const { key, created, version, shares } = this.random.pick(this.records);
    return { key, created, version, shareVersion: shares[node] };
  }

  private stageModel(node: number) {
    const columns = [[0, shareColumns(this.shape, node)]];
    const extent = { firstStripe: 0, stripes: this.random.pick([1, 1, 2, 70]), columns };
    return {
      id: 'stage',
      attempt: this.newAttempt(),
      round: 0,
      field: 'gf256',
      checksums: [],
      sparse: this.random.chance(0.3),
      ...extent,
    };
  }

  private changeModel(key = this.random.pick(KEYS), record = this.recordOf(key)) {
    const { random, shape } = this;
    const { created = 0, version = 0, size = 0 } = record;
    const kind = random.pick(KINDS);
    const format = { field: 'p31', length: 2, limit: 1, scale: 1, maxContributions: 50 };
    const sizeAfter = { put: 100, part: 100, create: 8, append: size + 1 }[kind] ?? size;
    const participants = Array.from({ length: shape.nodes }, (_, node) => node).slice(random.below(1.3));
    const attempt = this.newAttempt();
    const isInPlace = 'created' in record && ['write', 'append', 'update', 'refresh'].includes(kind);
    const hasShares = !['delete', 'close', 'rename', 'label', 'begin', 'complete'].includes(kind);
    const compact = (['put', 'part'].includes(kind) && random.chance(0.4)) || undefined;
    const upload = random.pick([
      { key, slot: ['upload', 1] },
      ...this.records.filter(({ slot }) => slot?.[0] === 'upload'),
    ]);
    return {
      ...{
        type: 'change',
        key,
        id: attempt,
        generated: random.chance(0.5),
        attempt,
        epoch: this.vitals.epoch,
        partsEnd: isInPlace ? record.parts?.end : undefined,
        touched: isInPlace && random.chance(0.8) ? [[random.below(size), 1]] : undefined,
        depth: hasShares && random.chance(0.5) ? shape.nodes - participants.length : undefined,
        compact,
        sealed:
          ['put', 'label', 'begin', 'part', 'complete'].includes(kind) && random.chance(0.5)
            ? 'c2VhbGVk'
            : undefined,
      },
      ...{ format: 2, ifVersion: null, secrecy: 0, changes: [[key, random.pick(this.known.texts) || 'x']] },
      ...this.addressModel(kind, upload),
      operation: {
        ...{
          kind,
          created,
          version,
          from: size,
          size: sizeAfter,
          source: random.pick(KEYS),
          ifSourceVersion: null,
          computedStamp: record.computed ? (record.stamp ?? version) : 0,
          expiresAfterEpochs: random.pick([3, 100, 1e6]),
          number: random.between(1, 3),
          upload: upload.slot[1],
          parts: [[1, version]],
        },
        format: { ...format, minContributions: random.below(2) },
      },
      runs: hasShares ? [{ segment: 0, count: compact ? 2 : 1, round: 0, participants }] : [],
    };
  }

  private addressModel(kind: string, { key, slot }): object {
    const { random } = this;
    if (kind === 'begin') return { slot: ['upload', 0] };
    if (kind === 'complete') return { key };
    if (kind === 'part' || (kind === 'delete' && random.chance(0.2))) return { key, slot };
    if ((kind === 'label' || kind === 'delete') && random.chance(0.2))
      return { key: 'p/', slot: ['bucket', 0] };
    return {};
  }

  private recordOf(key: string) {
    return this.records.find((record) => record.key === key) ?? {};
  }

  private newAttempt(): string {
    const attempt = attemptId(this.vitals.epoch, (this.random.word() >>> 0).toString(36));
    if (this.random.chance(0.02)) this.known.texts.push(attempt);
    return attempt;
  }

  private anyNode(): number {
    return this.random.below(this.shape.nodes);
  }

  private async send(wire: Wire, node: number, route: string, models: object[], strayRate: number) {
    const calls = models
      .map((model) => this.values.draw(ROUTES[route].call, model, strayRate))
      .filter((call) => !mayChangeKept(route, call))
      .map((value) => ({ value, payload: route === 'stage' ? this.payloadFor(value) : NO_PAYLOAD }));
    if (calls.length === 0) return [];
    const { status, body } = await wire.send(node + 1, `/v1/${route}`, Buffer.concat(encodeRequest(calls)));
    const reply = status === 200 ? decodeReply(body) : undefined;
    if (reply) this.vitals = reply.vitals;
    // A request that is turned away whole tries none of its calls.
    const answers = reply?.answers ?? [decodeRefusal(status, body)];
    this.sent += answers.length;
    return answers.map((answer, index) => this.judge(route, calls[index].value, answer));
  }

  private judge(route: string, call, answer) {
    const isRefused = answer instanceof Refusal;
    const result = isRefused ? answer.code : (answer.value?.rejection?.code ?? 'OK');
    if (result === 'MALFORMED' && !z.validate(ROUTES[route].call, call))
      throw new Error('drew an invalid call');
    const name = `${call?.operation?.kind ?? call?.step?.kind ?? call?.type ?? route} ${result}`;
    this.tally.set(name, (this.tally.get(name) ?? 0) + 1);
    if (result === 'FAILED' || (!isRefused && !z.validate(ROUTES[route].answer, answer.value)))
      this.failures.push(`${name} (${answer.message}): ${JSON.stringify(call).slice(0, 600)}`);
    return isRefused ? undefined : answer.value;
  }

  /** Bytes that fit the call's extent and, unless it has strayed there, its checksums. */
  private payloadFor(call): Uint8Array {
    const length = call.stripes * LANE_BYTES * call.columns.reduce((sum, [, count]) => sum + count, 0);
    if (length > MAX_PAYLOAD_BYTES) return NO_PAYLOAD;
    const payload = Buffer.alloc(length, this.random.pick([0, 1, 1, 1, 1, 1, 1, 255]));
    for (let at = 0; call.sparse && at < length; at += LANE_BYTES)
      if (this.random.chance(0.5)) payload.fill(0, at, at + LANE_BYTES);
    if (call.checksums.length === 0) call.checksums = checksumChunk(payload, call.stripes);
    return payload;
  }
}

function mayChangeKept(route: string, call): boolean {
  // No key leaves the group without a fence. The simulator goes past one.
  if (call?.step?.kind === 'fence') return true;
  const changes = route === 'condemn' || route === 'install' || call?.type === 'change';
  return changes && [call.key, call.operation?.source].some((key) => String(key).startsWith(KEPT));
}
