import type { Store } from '../../packages/client/src/api/store.js';
import { type Answer, type Call, type Failure, isRead, perform, type Result } from './calls.js';
import { digestOf, isVerdict, type State } from './model.js';
import { findDeadEnd, type Operation } from './search.js';

const CHANGED_NOTHING = ['UNAVAILABLE', 'QUOTA_EXCEEDED', 'CORRUPT', 'UNAUTHORIZED', 'FORBIDDEN'];
const REFUSED = ['CONFLICT', 'NOT_FOUND', 'INVALID_ARGUMENT'];

export class NotLinearizable extends Error {}

/**
 * What the clients of one process asked and were told, on keys that were absent at first.
 * Repeat a call that ends in `OUTCOME_UNKNOWN` with `error.id`: each one left in doubt slows the check.
 */
export class History {
  private readonly operations: Operation[] = [];
  private clock = 0;

  /** Makes the call and records it. Never rejects. */
  run(store: Store, call: Call): Promise<Result> {
    return this.record(call, () => perform(store, call));
  }

  /** The same for a call that `make` makes, and whose errors have the SDK's codes. */
  async record(call: Call, make: () => Promise<Answer>): Promise<Result> {
    const finish = this.begin(call);
    const result: Result = await make().then(
      (answer) => ({ answer }),
      (error) => ({ error }),
    );
    finish(result);
    return result;
  }

  /** Records a call that is made some other way. One that is never finished stays in doubt. */
  begin(call: Call): (result: Result) => void {
    const operation: Operation = { call, start: this.clock++, end: Number.POSITIVE_INFINITY };
    this.operations.push(operation);
    return (result) => {
      Object.assign(operation, { result, end: this.clock++ });
    };
  }

  /** Throws `NotLinearizable` unless the keys behaved like one copy that takes one call at a time. */
  check(): void {
    for (const keys of joinedKeys(this.operations.map(({ call }) => call))) {
      const deadEnd = findDeadEnd(evidence(this.operations.filter(({ call }) => keys.has(call.key))));
      if (!deadEnd) continue;
      const verdict = deadEnd.gaveUp ? 'The search gave up on' : 'No order explains';
      const states = Object.entries(deadEnd.state).map(
        ([key, state]) => `${key} had ${describeState(state)}`,
      );
      throw new NotLinearizable(
        `${verdict} the history of ${[...keys].join(' and ')}. After ${states.join(' and ') || 'the start'}, none of these fits:\n` +
          deadEnd.blocked.map(describe).join('\n'),
      );
    }
  }
}

/** Each key can be checked alone, but for those that a rename joins. */
function joinedKeys(calls: readonly Call[]): Set<Set<string>> {
  const groups = new Map<string, Set<string>>();
  for (const call of calls) {
    const keys = call.kind === 'rename' ? [call.key, call.source] : [call.key];
    const group = new Set(keys.flatMap((key) => [...(groups.get(key) ?? [key])]));
    for (const key of group) groups.set(key, group);
  }
  return new Set(groups.values());
}

/** Drops the calls that show nothing, and joins the repeats of one change. */
function evidence(operations: readonly Operation[]): Operation[] {
  const kept: Operation[] = [];
  const changes = new Map<unknown, Operation>();
  for (const operation of operations) {
    const { call, result, start } = operation;
    const error = result?.error;
    if (error && isVerdict(error)) kept.push(operation);
    else if (isRead(call)) kept.push(...(result?.answer ? [operation] : []));
    else if (!error || mayHaveChanged(error) || call.kind === 'refresh') {
      // A refresh is many changes, and does not say which it made before it ended or failed.
      const isKnown = result?.answer && call.kind !== 'refresh';
      const current = isKnown ? operation : { call, start, end: Number.POSITIVE_INFINITY };
      const name = call.id ?? error?.id;
      const id = name === undefined ? operation : JSON.stringify([call.key, name]);
      changes.set(id, join(changes.get(id) ?? current, current));
    }
  }
  return [...kept, ...changes.values()];
}

function mayHaveChanged({ code = '' }: Failure): boolean {
  return !CHANGED_NOTHING.includes(code) && !REFUSED.includes(code);
}

function join(first: Operation, repeat: Operation): Operation {
  const [a, b] = [first.result?.answer, repeat.result?.answer];
  if (a && b && (a.version !== b.version || a.deleted !== b.deleted)) {
    throw new NotLinearizable(`One change has two results:\n${describe(first)}\n${describe(repeat)}`);
  }
  return { ...(repeat.end < first.end ? repeat : first), start: first.start };
}

const describeBytes = (data: Uint8Array): string => `${data.length} bytes #${digestOf(data).slice(0, 6)}`;

function describeState({ data, vector, label, computed, version, isExact }: State): string {
  const content = data ? describeBytes(data) : vector ? `${vector.contributions} contributions` : 'no object';
  const labels = label || computed ? `, labelled ${label} and ${computed},` : '';
  return `${content}${labels} at version ${version}${isExact ? '' : ' or later'}`;
}

/** One line for a log. */
export function describe({ call, result }: { call: Call; result?: Result | undefined }): string {
  const fields = (object: object): string[] =>
    Object.entries(object)
      .filter(([, value]) => value instanceof Uint8Array || !['object', 'undefined'].includes(typeof value))
      .map(([name, value]) => (value instanceof Uint8Array ? describeBytes(value) : `${name} ${value}`));
  const { kind, key, ...rest } = call;
  const { attributes, computed } = result?.answer ?? {};
  const labels = { label: attributes?.label, computed: computed?.label };
  const outcome = result?.error
    ? ` → ${result.error.code}: ${result.error.message}`
    : result && ` → ${fields({ ...result.answer, ...labels }).join(', ')}`;
  return `${kind}(${[key, ...fields(rest)].join(', ')})${outcome ?? ''}`;
}
