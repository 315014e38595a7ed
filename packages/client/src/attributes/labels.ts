// Seals the attributes of changes, and opens those of records. Attributes that do not open are `CORRUPT`, and are
// never taken for none.
import type { Runtime } from '@rdcds/platform';
import { type Address, describeAddress, type ObjectRecord, RdcdsError } from '@rdcds/protocol';
import type { Sealer } from '../changes/changes.js';
import type { Attributes, Computed } from '../options.js';
import { statOf } from '../records.js';
import type { Stat } from '../results.js';
import { checkedAttributes, emptyLabel, keyNumberOf, type Label, seal, unseal } from './label.js';
import type { SealingKeys } from './sealing-keys.js';

interface Labelling {
  attributes?: Attributes | undefined;
  computed?: Computed | undefined;
}

/** A checked copy, which stays the same however often a change starts over: a hash cannot be finished twice. */
export function keepLabel(given: Labelling): { attributes: Attributes; computed: Computed } {
  const attributes = checkedAttributes('attributes', given.attributes ?? {});
  const compute = given.computed;
  if (typeof compute !== 'function')
    return { attributes, computed: checkedAttributes('computed', compute ?? {}) };
  let computed: Attributes | undefined;
  return {
    attributes,
    async computed() {
      computed ??= checkedAttributes('computed', await compute());
      return computed;
    },
  };
}

export class Labels {
  constructor(
    private readonly keys: SealingKeys,
    private readonly runtime: Runtime,
  ) {}

  /** For something new. Undefined if there is nothing to seal, so that the change needs no newer format. */
  sealerOf(given: Labelling): Sealer | undefined {
    const { attributes, computed } = keepLabel(given);
    if (typeof computed !== 'function' && Object.keys({ ...attributes, ...computed }).length === 0)
      return undefined;
    return this.sealer(async () => ({
      attributes,
      computed: typeof computed === 'function' ? await computed() : computed,
    }));
  }

  /** Keeps the computed attributes that still hold. */
  resealerOf(given: Attributes): Sealer {
    const attributes = checkedAttributes('attributes', given);
    return this.sealer(async (record) => {
      const { computed } = record?.computed
        ? await this.open(record, record.sealed).catch(unlessCorrupt)
        : emptyLabel();
      return { attributes, computed };
    });
  }

  async open(address: Address, sealed: string | null | undefined): Promise<Label> {
    if (!sealed) return emptyLabel();
    const label = unseal(await this.keys.get(keyNumberOf(sealed)), sealed);
    if (label) return label;
    throw new RdcdsError(
      'CORRUPT',
      `The attributes of ${describeAddress(address)} do not open. Set them anew.`,
    );
  }

  async stat(record: ObjectRecord): Promise<Stat> {
    return statOf(record, await this.open(record, record.sealed));
  }

  /** One object whose attributes do not open must not end a listing. */
  async entry(record: ObjectRecord): Promise<Stat> {
    try {
      return await this.stat(record);
    } catch (error) {
      return { ...statOf(record, unlessCorrupt(error)), problem: (error as RdcdsError).message };
    }
  }

  private sealer(labelOf: (record: ObjectRecord | undefined) => Promise<Label>): Sealer {
    return async (policy, task) => {
      const key = await this.keys.forChange(policy, task);
      return { secrecy: key.secrecy, seal: async (record) => seal(key, await labelOf(record), this.runtime) };
    };
  }
}

function unlessCorrupt(error: unknown): Label {
  if (error instanceof RdcdsError && error.code === 'CORRUPT') return emptyLabel();
  throw error;
}
