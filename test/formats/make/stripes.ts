import * as coding from '@rdcds/coding';
import { bytesOf, type Stripe } from '../samples.js';

const DEFAULT = { nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 };
const SMALL = { nodes: 3, readThreshold: 2, storageFactor: 1, constrained: 0 };

export function codeStripes(): Stripe[] {
  const code = (
    parameters: coding.ShapeParameters,
    field: coding.FieldName,
    dropouts: number[],
    secrecy: number,
  ): Stripe => {
    const shape = coding.createShape(parameters);
    const vector = field === 'gf256' ? null : vectorOf(field === 'p31' ? 1000 : 2 ** 36);
    const message = vector
      ? coding.packVector(field, vector.format, vector.values)
      : bytesOf('stripe', shape.stripeBytes + 1);
    const { columns } = coding.planUpdate(shape, new Set(dropouts), secrecy);
    const shares = new coding.Codec(shape, field).encode(message, new Set(dropouts), secrecy);
    return { shape: parameters, field, dropouts, secrecy, message, vector, columns: [...columns], shares };
  };
  return (['gf256', 'p31', 'p61'] as const).flatMap((field) => [
    code(DEFAULT, field, [], 2),
    code(DEFAULT, field, [0], 1),
    code(DEFAULT, field, [1, 4], 0),
    code(SMALL, field, [], 1),
  ]);
}

function vectorOf(limit: number): Stripe['vector'] {
  const values = [0, 0.25, -0.25, limit, -limit, 7, -19.5];
  return { format: { length: values.length, limit, scale: 4, maxContributions: 100 }, values };
}
