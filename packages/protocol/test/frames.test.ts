import fc from 'fast-check';
import { expect, test } from 'vitest';
import { countValues } from '../src/frame.js';
import {
  callFields,
  decodeRefusal,
  decodeReply,
  decodeRequest,
  encodeControl,
  encodeReply,
  encodeRequest,
  MAX_BATCH_CALLS,
  MIB,
  NO_PAYLOAD,
  pack,
  parseMessage,
  Refusal,
  ROUTES,
} from '../src/index.js';
import { FUZZ, framed, mutationsOf } from './mutations.js';

const CALL = {
  key: 'k',
  id: 'i',
  created: 1,
  version: 2,
  shareVersion: 2,
  firstStripe: 0,
  stripes: 1,
  columns: [[0, 6]],
};
const VITALS = { epoch: 1, applied: 2, leader: 0 };
const REQUEST = { fields: Object.keys(CALL), values: [Object.values(CALL)], bytes: [0] };
const REPLY = {
  vitals: VITALS,
  values: [{ checksums: [7] }, null],
  bytes: [0, 0],
  refusals: [[1, { code: 'BUSY', message: 'overloaded' }]],
};

function parseEveryWay(bytes: Buffer): void {
  const parsers = [
    () => decodeReply(bytes),
    ...Object.values(ROUTES).map(({ call }) => () => {
      for (const { value } of decodeRequest(bytes).calls) parseMessage(call as never, value);
    }),
  ];
  for (const parse of parsers) {
    try {
      parse();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      expect(error.message).toMatch(/^\P{Cc}{1,500}$/u);
    }
  }
}

test('requests and replies come back as they were sent', () => {
  const parcel = fc.record({
    value: fc.oneof(fc.string(), fc.nat(), fc.array(fc.nat())),
    payload: fc.uint8Array(),
  });
  const plain = ({ value, payload }) => [value, Array.from(payload)];
  const property = fc.property(fc.array(parcel), (parcels) => {
    const reply = decodeReply(Buffer.concat(encodeReply({ vitals: VITALS, answers: parcels })));
    expect(decodeRequest(Buffer.concat(encodeRequest(parcels))).calls.map(plain)).toEqual(parcels.map(plain));
    expect((reply.answers as never[]).map(plain)).toEqual(parcels.map(plain));
  });
  fc.assert(property, { ...FUZZ, numRuns: 200 });
});

test('calls with the same fields name them once, and a refusal keeps its place', () => {
  const calls = [CALL, { ...CALL, key: 'other' }].map((value) => ({ value, payload: NO_PAYLOAD }));
  const request = Buffer.concat(encodeRequest(calls, callFields('read')));
  expect(decodeRequest(request).calls).toEqual(calls);
  expect(request.toString('latin1').split('shareVersion')).toHaveLength(2);
  const answers = [calls[0], new Refusal('BUSY', 'overloaded'), { value: 1, payload: Buffer.of(7) }];
  expect(decodeReply(Buffer.concat(encodeReply({ vitals: VITALS, answers }))).answers).toEqual(answers);
});

test('a frame that changed on the way is always refused', () => {
  const property = fc.property(mutationsOf(encodeControl(REQUEST)), (bytes) => {
    expect(() => decodeRequest(bytes)).toThrow(Refusal);
  });
  fc.assert(property, FUZZ);
});

test('whatever passes the checksum gets a short refusal or is understood, and spoils no later frame', () => {
  const packed = fc.oneof(
    mutationsOf(pack(REQUEST)),
    mutationsOf(pack(REPLY)),
    fc.uint8Array({ maxLength: 40 }),
    fc.jsonValue().map((value) => Buffer.from(pack({ fields: null, values: [value], bytes: [0] }))),
  );
  const property = fc.property(packed, (bytes) => {
    parseEveryWay(framed(bytes));
    expect(decodeRequest(encodeControl(REQUEST)).calls[0]?.value).toEqual(CALL);
  });
  fc.assert(property, { ...FUZZ, numRuns: 400 });
});

test('any body of an error reply becomes a refusal', () => {
  const body = mutationsOf(Buffer.from('{"error":{"code":"BUSY","message":"overloaded"}}'));
  fc.assert(
    fc.property(body, (bytes) => decodeRefusal(500, bytes) instanceof Refusal),
    FUZZ,
  );
});

test('values are counted as the decoder would make them', () => {
  const leaf = fc.oneof(
    fc.string({ size: 'medium' }),
    fc.uint8Array({ size: 'large' }),
    fc.integer(),
    fc.double(),
    fc.constant(undefined),
  );
  const property = fc.property(fc.array(fc.array(leaf)), (rows) => {
    expect(countValues(pack({ rows }), 10_000)).toBe(3 + rows.length + rows.flat().length);
  });
  fc.assert(property, { ...FUZZ, numRuns: 100 });
});

test.each([
  ['over 4 MiB', () => encodeControl('x'.repeat(4 * MIB)), 'limit of 4 MiB'],
  [
    'of a million empty maps',
    () => encodeControl({ values: Array(2 ** 20).fill({}) }),
    'limit of 262144 values',
  ],
  [
    'of too many calls',
    () => Buffer.concat(encodeRequest(Array(MAX_BATCH_CALLS + 1).fill({ value: null, payload: NO_PAYLOAD }))),
    'limit is 256',
  ],
  ['nested without end', () => framed(Buffer.alloc(200_000, 0x91)), 'not valid MessagePack'],
  [
    'that announces four billion elements',
    () => framed(Buffer.from('ddffffffff', 'hex')),
    'not valid MessagePack',
  ],
  [
    'that announces share bytes it lacks',
    () => encodeControl({ fields: null, values: [null], bytes: [9] }),
    'announces 9',
  ],
  ['with more values than lengths', () => encodeControl({ ...REQUEST, bytes: [] }), '1 values but 0 lengths'],
  ['with a call short of fields', () => encodeControl({ ...REQUEST, values: [['k']] }), 'list of 8 fields'],
  [
    'that names a prototype',
    () => encodeControl({ fields: ['__proto__'], values: [[{}]], bytes: [0] }),
    'fields.0',
  ],
])('a request %s is refused with the cause', (_, request, cause) => {
  expect(() => decodeRequest(request())).toThrow(cause);
});

test('answers that a reply has no room for are refused as busy, and the first ones arrive', () => {
  const answers = Array.from({ length: 64 }, () => ({ value: 'k'.repeat(100_000), payload: Buffer.of(7) }));
  const reply = decodeReply(Buffer.concat(encodeReply({ vitals: VITALS, answers })));
  expect(reply.answers.slice(0, 32)).toEqual(answers.slice(0, 32));
  expect(reply.answers.slice(32).map(({ code }) => code)).toEqual(Array(32).fill('BUSY'));
});
