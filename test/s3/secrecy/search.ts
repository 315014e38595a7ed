// Looks for a value in any of the forms in which a program might write it down.

/** What a node has, such as one file or one connection's bytes. */
export interface Evidence {
  place: string;
  bytes: Buffer;
}

export interface Finding {
  name: string;
  form: string;
  place: string;
  /** Whether the form is so short that noise can hold it by chance. */
  isShort: boolean;
}

const SHORT_BYTES = 8;

/** Inside a longer text, base64 has three alignments, and the characters at its ends depend on the neighbours. */
function base64Cores(value: Buffer, encoding: 'base64' | 'base64url'): string[] {
  return [0, 1, 2].map((shift) =>
    Buffer.concat([Buffer.alloc(shift), value])
      .toString(encoding)
      .slice(Math.ceil((4 * shift) / 3), Math.floor((4 * (shift + value.length)) / 3)),
  );
}

function formsOf(value: Buffer): Record<string, Buffer[]> {
  const asBytes = (texts: string[]) => texts.map((text) => Buffer.from(text));
  const hex = value.toString('hex');
  return {
    raw: [value, Buffer.from(value).reverse()],
    hex: asBytes([hex, hex.toUpperCase()]),
    base64: asBytes([...base64Cores(value, 'base64'), ...base64Cores(value, 'base64url')]),
  };
}

/** Journals are mostly zeros. What is left of each run is longer than any value, so no match is lost. */
function shortened({ place, bytes }: Evidence): Evidence {
  return { place, bytes: Buffer.from(bytes.toString('latin1').replace(/(\0{128})\0+/g, '$1'), 'latin1') };
}

export function search(all: Evidence[], values: Record<string, Buffer>): Finding[] {
  const evidence = all.map(shortened);
  return Object.entries(values).flatMap(([name, value]) =>
    Object.entries(formsOf(value)).flatMap(([form, needles]) => {
      const isShort = needles.some(({ length }) => length < SHORT_BYTES);
      const holders = evidence.filter(({ bytes }) => needles.some((needle) => bytes.includes(needle)));
      return [...new Set(holders.map(({ place }) => place))].map((place) => ({ name, form, place, isShort }));
    }),
  );
}
