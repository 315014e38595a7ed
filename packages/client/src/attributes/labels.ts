// Seals the attributes of changes, and opens those of records. If an object's attributes are lost for good, its bytes can
// still be read, and `stat` says that they are lost.
import type { Runtime } from '@rdcds/platform';
import { type Address, describeAddress, type ObjectRecord, parseSealingNumber } from '@rdcds/protocol';
import type { Attributes, Computed } from '../api/options.js';
import type { Stat } from '../api/results.js';
import type { Sealer } from '../changing/change.js';
import type { KeyChooser } from './key-chooser.js';
import { checkedAttributes, emptyLabel, type Label, type OpenedLabel, seal } from './label.js';
import { AttributesLost, type SealingKeys } from './sealing-keys.js';
import { statOf } from './stat.js';

interface Labelling {
  attributes?: Attributes | undefined;
  computed?: Computed | undefined;
}

/** Checks and copies the caller's attributes. A `computed` function is called only once, since a hash cannot be finished twice. */
export function checkedLabel(given: Labelling): { attributes: Attributes; computed: Computed } {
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
    private readonly chooser: KeyChooser,
    private readonly runtime: Runtime,
  ) {}

  /** For a new object, part, upload or bucket. Undefined if there is nothing to seal, so that no key is needed. */
  sealerOf(given: Labelling): Sealer | undefined {
    const { attributes, computed } = checkedLabel(given);
    if (typeof computed !== 'function' && Object.keys({ ...attributes, ...computed }).length === 0)
      return undefined;
    return this.sealer(async () => ({
      attributes,
      computed: typeof computed === 'function' ? await computed() : computed,
    }));
  }

  /** Replaces the attributes, and keeps the computed ones unless the bytes have changed since those were sealed. */
  resealerOf(attributes: Attributes): Sealer {
    return this.sealer(async (record) => {
      const { computed } = record?.computed ? await this.read(record, record.sealed) : emptyLabel();
      return { attributes, computed };
    });
  }

  /** Rejects with `CORRUPT` if the attributes are lost. */
  async open(address: Address, sealed: string | null | undefined): Promise<Label> {
    if (!sealed) return emptyLabel();
    const label = await this.keys.unseal(sealed);
    if (label) return label;
    throw new AttributesLost(`The attributes of ${describeAddress(address)} do not open.`);
  }

  /** Like `open`, but lost attributes come as an empty label with a `problem`. */
  async read(address: Address, sealed: string | null | undefined): Promise<OpenedLabel> {
    try {
      return await this.open(address, sealed);
    } catch (error) {
      if (!(error instanceof AttributesLost)) throw error;
      return { ...emptyLabel(), problem: error.message };
    }
  }

  async stat(record: ObjectRecord): Promise<Stat> {
    return statOf(record, await this.read(record, record.sealed));
  }

  private sealer(labelOf: (record: ObjectRecord | undefined) => Promise<Label>): Sealer {
    return async (policy, task) => {
      const key = await this.chooser.forChange(policy, task);
      return {
        secrecy: parseSealingNumber(key.number).secrecy,
        seal: async (record) => seal(key, await labelOf(record), this.runtime),
      };
    };
  }
}
