import { encodeControl, pack, RdcdsError, Refusal } from '@rdcds/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FUZZ, framed, mutationsOf } from '../../protocol/test/mutations.js';
import { MessageSplitter } from '../src/http/peer-stream.js';
import { decodeRow, encodeRow } from '../src/storage/rows.js';

const MESSAGES = [
  { type: 'ack', from: 1, to: 0, term: 3, index: 9, round: 2, recovering: false },
  { type: 'propose', from: 1, to: 0, term: 3, commands: [Buffer.from('command')] },
  { type: 'snapshot-page', from: 1, transfer: 't', cursor: '', rows: [['a', { b: 1 }]], next: null },
];
const STREAM = Buffer.concat(MESSAGES.map((message) => encodeControl(message)));

function split(stream: Buffer, cuts: number[]) {
  const splitter = new MessageSplitter();
  const edges = [0, ...cuts.toSorted((a, b) => a - b), stream.length];
  const messages = [];
  try {
    for (const [index, end] of edges.slice(1).entries())
      messages.push(...splitter.push(stream.subarray(edges[index], end)));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
  return messages;
}

const cuts = fc.array(fc.nat(STREAM.length));

test('a peer stream gives the same messages wherever it is cut', () => {
  fc.assert(
    fc.property(cuts, (at) => void expect(split(STREAM, at)).toEqual(MESSAGES)),
    { ...FUZZ, numRuns: 300 },
  );
});

test('a damaged peer stream gives nothing from the damage on', () => {
  const property = fc.property(mutationsOf(STREAM), cuts, (stream, at) => {
    const messages = split(stream, at);
    expect(messages).toEqual(MESSAGES.slice(0, Math.min(messages.length, MESSAGES.length - 1)));
  });
  fc.assert(property, FUZZ);
});

test('a peer message that passes its checksum is refused or has a known type', () => {
  const packed = fc.oneof(...MESSAGES.map((message) => mutationsOf(pack(message))));
  const property = fc.property(packed, (bytes) =>
    split(framed(bytes), []).every(({ type }) => MESSAGES.some((message) => message.type === type)),
  );
  fc.assert(property, FUZZ);
});

test('a row that rotted, or lies under another key, is reported as damage with the way out', () => {
  const value = { key: 'report', version: 7, shares: [7, 7, 0] };
  const row = encodeRow('Arreport', pack(value));
  expect(decodeRow('Arreport', row)).toEqual(value);
  const rotten = fc.oneof(
    fc.tuple(fc.constant('Arreport'), fc.oneof(mutationsOf(row), fc.uint8Array())),
    fc.tuple(
      mutationsOf(Buffer.from('Arreport')).map((key) => key.toString('latin1')),
      fc.constant(row),
    ),
  );
  const property = fc.property(rotten, ([key, bytes]) => {
    expect(() => decodeRow(key, bytes)).toThrow(RdcdsError);
    expect(() => decodeRow(key, bytes)).toThrow('rdcds repair');
  });
  fc.assert(property, FUZZ);
});
