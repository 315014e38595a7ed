// Nodes refuse nearly every wholly random call at once. So most calls start as what a client would send, and are
// then mutated.
import { createShape, LANE_BYTES, shareColumns } from '@rdcds/coding';
import {
  attemptId,
  checksumChunk,
  commandSchema,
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

/** Any call may read the objects under this prefix, but no call that is sent is allowed to change them. */
export const KEPT = 'kept/';
/** The one bucket that calls may give expiry rules. */
export const RULED = 'locked/';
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
  'restore',
  'lock',
];
const COMMANDS = commandSchema.options.map(({ shape }) => shape.type.value);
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
  /** Counts the calls by route and result. */
  readonly tally = new Map<string, number>();
  /** The calls that a node could not handle. */
  readonly failures: string[] = [];
  /** Each kind of call that was sent, as the number of its wire, its name, and its key if it has one. */
  readonly tried = new Set<string>();
  sent = 0;
  private readonly shape;
  private readonly layout: Layout;
  private readonly known: Known;
  private readonly values: Values;
  private records = [];
  private move = 0;
  private vitals = { epoch: 0, applied: 0 };

  /** `wires` has one for each credential, the admin's first. Most calls are for one of the `keys`. */
  constructor(
    private readonly wires: Wire[],
    private readonly random: Random,
    private readonly keys = KEYS,
  ) {
    this.known = { numbers: [0], texts: [RULED, ...keys] };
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

  /** Sends a call of this kind for this key, as a client would make it. */
  async aim(wire: Wire, kind: string, key: string): Promise<void> {
    const node = this.anyNode();
    const share = this.shareModel(node, this.recordOf(key));
    if (KINDS.includes(kind)) {
      const change = { ...this.changeModel(key, this.recordOf(key), kind), key };
      await this.send(wire, node, 'submit', [change], 0);
    } else if (COMMANDS.includes(kind))
      await this.send(wire, node, 'submit', [{ ...this.changeModel(), ...share, key, type: kind }], 0);
    else await this.send(wire, node, kind, [{ ...this.modelOf(kind, node), ...share, key }], 0);
  }

  /** Makes an object and a vector under keys of their own, and changes them. Under the shared keys such changes seldom win. */
  async changeUndisturbed(): Promise<void> {
    for (const kinds of [
      ['put', 'write', 'append', 'update', 'refresh'],
      ['create', 'add', 'close'],
    ]) {
      const key = `undisturbed-${this.sent}`;
      for (const kind of kinds) await this.change(this.wires[0], 0, key, kind);
    }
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
      ...[KEPT, ...this.keys].map((prefix) => list(prefix)),
      ...SPACES.map((space) => list('', space)),
    ];
    const pages = await this.send(this.wires[0], this.anyNode(), 'list', lists, 0);
    const records = pages.flatMap((page) => page?.entries ?? []);
    if (records.length > 0) this.records = records;
    const [table] = await this.send(this.wires[0], this.anyNode(), 'ranges', [null], 0);
    this.move = table?.ownership?.outgoing?.move ?? 0;
    const numbers = this.records.flatMap(({ created, version, size }) => [created, version, size]);
    this.known.numbers = [this.vitals.epoch, this.vitals.applied, this.layout.segmentStripes, ...numbers];
    this.known.texts = [
      RULED,
      ...this.keys,
      ...this.records.map(({ key }) => key),
      ...this.known.texts.slice(-20),
    ];
  }

  private async change(
    wire: Wire,
    strayRate: number,
    target = this.random.pick(this.keys),
    kind?: string,
  ): Promise<void> {
    const lookup = { key: target, id: null, slot: null, created: null, range: null };
    const [found] = await this.send(this.wires[0], this.anyNode(), 'lookup', [lookup], 0);
    const change = this.changeModel(lookup.key, found?.record ?? {}, kind);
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

  /** Makes a plausible call. It has the fields of every route, and each route's schema picks its own. */
  private modelOf(route: string, node: number): object {
    const { random } = this;
    const share = this.shareModel(node);
    if (route === 'submit') {
      const type = random.pick(['change', ...COMMANDS]);
      return {
        ...share,
        ...this.changeModel(),
        type,
        step: this.stepModel(),
        ...(type === 'lease' && share),
        ...(type === 'settings' && this.settingsModel()),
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

  private settingsModel(): object {
    const rules = [{ expireAfterMs: 1, keepVersionsMs: 1 }];
    const settings = this.random.pick([
      {},
      { versioning: 'suspended' },
      { versioning: 'on', lock: {} },
      { rules },
    ]);
    return { key: RULED, revision: this.sent, settings };
  }

  private shareModel(node: number, { key, created, version, shares } = this.random.pick(this.records)) {
    return { key, created, version, shareVersion: shares?.[node] };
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

  private changeModel(
    key = this.random.pick(this.keys),
    record = this.recordOf(key),
    kind = this.random.pick(KINDS),
  ) {
    const { random, shape } = this;
    const { created = 0, version = 0, size = 0 } = record;
    const format = { field: 'p31', length: 2, limit: 1, scale: 1, maxContributions: 50 };
    const sizeAfter = { put: 100, part: 100, create: 8, append: size + 1 }[kind] ?? size;
    const participants = Array.from({ length: shape.nodes }, (_, node) => node).slice(random.below(1.3));
    const attempt = this.newAttempt();
    const isInPlace = 'created' in record && ['write', 'append', 'update', 'refresh'].includes(kind);
    const hasShares = ![
      'delete',
      'close',
      'rename',
      'label',
      'begin',
      'complete',
      'restore',
      'lock',
    ].includes(kind);
    const versionId = random.pick([{}, ...this.records.filter((one) => one.key === key)]).history?.id;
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
        versionId: ['delete', 'label', 'lock'].includes(kind) ? versionId : undefined,
        bypassGovernance: (versionId && random.chance(0.7)) || undefined,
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
          source: kind === 'restore' ? (versionId ?? 0) : random.pick(this.keys),
          retention: random.pick([null, { mode: 'governance', until: Date.now() + 500 }]),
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
      return { key: random.pick(['p/', RULED]), slot: ['bucket', 0] };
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
    // If the whole request is refused, none of its calls was tried.
    const answers = reply?.answers ?? [decodeRefusal(status, body)];
    this.sent += answers.length;
    for (const { value } of calls)
      this.tried.add(`${this.wires.indexOf(wire)} ${nameOf(route, value)} ${value?.key}`);
    return answers.map((answer, index) => this.judge(route, calls[index].value, answer));
  }

  private judge(route: string, call, answer) {
    const isRefused = answer instanceof Refusal;
    const result = isRefused ? answer.code : (answer.value?.rejection?.code ?? 'OK');
    if (result === 'MALFORMED' && !z.validate(ROUTES[route].call, call))
      throw new Error('drew an invalid call');
    const name = `${nameOf(route, call)} ${result}`;
    this.tally.set(name, (this.tally.get(name) ?? 0) + 1);
    if (result === 'FAILED' || (!isRefused && !z.validate(ROUTES[route].answer, answer.value)))
      this.failures.push(`${name} (${answer.message}): ${JSON.stringify(call).slice(0, 600)}`);
    return isRefused ? undefined : answer.value;
  }

  /** Makes share bytes that fit the call's extent, and its checksums too unless those were mutated. */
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

function nameOf(route: string, call): string {
  return call?.operation?.kind ?? call?.step?.kind ?? call?.type ?? route;
}

function mayChangeKept(route: string, call): boolean {
  // Fences are kept out, so that no key can leave the group. The simulator tests the steps after a fence.
  if (call?.step?.kind === 'fence') return true;
  if (call?.settings?.rules && call.key !== RULED) return true;
  const changes = route === 'condemn' || route === 'install' || call?.type === 'change';
  return changes && [call.key, call.operation?.source].some((key) => String(key).startsWith(KEPT));
}
