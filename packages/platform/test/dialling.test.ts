import { promisify } from 'node:util';
import { expect, test, vi } from 'vitest';
import { createHostLookup } from '../src/dialling.js';
import { deferred } from '../src/runtime.js';

const at = (address: string) => async () => [{ address, family: 4 }];
const never = () => new Promise(() => undefined);
const ask = (lookup, options = {}) => promisify(lookup)('node-1', options);

test("the system's answer counts if it comes soon, even when it is no", async () => {
  const direct = vi.fn(at('192.0.2.2'));
  expect(await ask(createHostLookup({ system: at('192.0.2.1'), direct }))).toBe('192.0.2.1');
  const system = () => Promise.reject(new Error('unknown'));
  await expect(ask(createHostLookup({ system, direct }))).rejects.toThrow('unknown');
  expect(direct).not.toHaveBeenCalled();
});

test('a name is found while the system is stuck, which is asked only once', async () => {
  const system = vi.fn(never);
  const lookup = createHostLookup({ system, direct: at('192.0.2.2') });
  expect(await ask(lookup)).toBe('192.0.2.2');
  expect(await ask(lookup, { all: true })).toEqual([{ address: '192.0.2.2', family: 4 }]);
  expect(system).toHaveBeenCalledOnce();
});

test('a name that only the system knows is waited for', async () => {
  const { promise, resolve } = deferred();
  const direct = async () => {
    setImmediate(() => resolve(at('192.0.2.1')()));
    throw new Error('unknown');
  };
  expect(await ask(createHostLookup({ system: () => promise, direct }))).toBe('192.0.2.1');
});
