import { createHash } from 'node:crypto';
import {
  Codec,
  type Columns,
  createShape,
  LANE_BYTES,
  planRead,
  planUpdate,
  unpackVector,
} from '@rdcds/coding';
import {
  clientConfigSchema,
  decodeReply,
  decodeRequest,
  deriveToken,
  encodeControl,
  nodeConfigSchema,
  parseMessage,
  Refusal,
  ROUTES,
  type RouteName,
} from '@rdcds/protocol';
import { describe, expect, test } from 'vitest';
import { MessageSplitter } from '../../packages/server/src/http/peer-stream.js';
import { readSample } from './samples.js';

const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString('hex');
const columnsIn = (runs: Columns): number[] =>
  runs.flatMap(([start, count]) => Array.from({ length: count }, (_, index) => start + index));

describe.for([
  { format: 1, clientConfigs: 5 },
  { format: 2, clientConfigs: 6 },
])('of format $format', ({ format, clientConfigs }) => {
  test('every config is read with its values, and each secret still opens every node', () => {
    const configs = Object.entries(readSample(format, 'configs')).map(([path, bytes]) => ({
      isNode: path.endsWith('node.json'),
      json: JSON.parse(String(bytes)),
    }));
    for (const { isNode, json } of configs)
      expect((isNode ? nodeConfigSchema : clientConfigSchema).parse(json)).toMatchObject(json);
    const [nodes, clients] = [true, false].map((kind) => configs.filter(({ isNode }) => isNode === kind));
    expect([nodes.length, clients.length]).toEqual([7, clientConfigs]);
    for (const { json: node } of nodes) {
      for (const { json: client } of clients) {
        const token = deriveToken(client.secret, client.cluster, node.node - 1);
        const tokenHash = createHash('sha256').update(token).digest('hex');
        expect(node.credentials).toContainEqual(expect.objectContaining({ tokenHash }));
      }
    }
  });

  test.for(['simd', 'plain'] as const)('every coded stripe is decoded by the %s kernel', (kernel) => {
    const samples = readSample(format, 'stripes');
    expect(samples).toHaveLength(12);
    for (const { field, dropouts, secrecy, message, vector, columns, shares, ...sample } of samples) {
      const shape = createShape(sample.shape);
      const codec = new Codec(shape, field, { kernel });
      const stripes = Math.ceil(message.length / shape.stripeBytes);
      const columnBytes = stripes * LANE_BYTES;
      expect(planUpdate(shape, new Set(dropouts), secrecy).columns).toEqual(columns);
      if (secrecy === 0)
        expect(codec.encode(message, new Set(dropouts), 0).map(hex)).toEqual(shares.map(hex));

      // A column that a node was not sent is zero.
      const columnOf = (node: number, column: number): Uint8Array => {
        const at = columnsIn(columns[node]).indexOf(column) * columnBytes;
        return at < 0 ? new Uint8Array(columnBytes) : shares[node].subarray(at, at + columnBytes);
      };
      const [all, spare] = [[...shares.keys()], shape.nodes - shape.readThreshold];
      for (const out of [[], all.slice(0, spare), all.slice(-spare)].map((nodes) => new Set(nodes))) {
        const read = planRead(shape, out).columns.map((runs, node) =>
          Buffer.concat(columnsIn(runs).map((column) => columnOf(node, column))),
        );
        const decoded = codec.decode(read, out, stripes).subarray(0, message.length);
        expect(hex(decoded)).toBe(hex(message));
        if (vector) expect(Array.from(unpackVector(field, vector.format, decoded))).toEqual(vector.values);
      }
    }
  });
});

describe('between the previous release and this one', () => {
  const format = 2;
  const routes =
    'backlog condemn damaged install list lookup parts peek ping ranges read receipts stage status submit'.split(
      ' ',
    );

  test('every request and reply means what it meant, and loses no field', () => {
    const { exchanges } = readSample(format, 'frames');
    expect([...new Set(exchanges.map(({ route }) => route))].sort()).toEqual(routes);
    for (const { route, request, calls, reply, vitals, answers } of exchanges) {
      const schemas = ROUTES[route as RouteName];
      expect(decodeRequest(request)).toMatchObject({
        format,
        calls: calls.map(({ value }) => ({ value })),
      });
      const decoded = decodeReply(reply);
      expect(decoded.vitals).toEqual(vitals);
      expect(decoded.answers).toHaveLength(answers.length);
      for (const [index, expected] of answers.entries()) {
        const [call, answer] = [decodeRequest(request).calls[index], decoded.answers[index]];
        expect(hex(call.payload)).toBe(hex(calls[index].payload));
        if ('code' in expected) {
          expect(answer).toBeInstanceOf(Refusal);
          expect({ code: answer.code, message: answer.message }).toEqual(expected);
        } else if (route === 'peek') {
          // Before format 3 a node answers null, which that release takes for "use `read`", and no client of this one asks.
          expect(calls[index].value).toMatchObject(parseMessage(schemas.call, call.value));
        } else {
          expect(parseMessage(schemas.call, call.value)).toEqual(calls[index].value);
          expect(parseMessage(schemas.answer, answer.value)).toEqual(expected.value);
          expect(hex(answer.payload)).toBe(hex(expected.payload));
        }
      }
    }
  });

  test('every peer message means what it meant, and is written with the same bytes', () => {
    const { peerMessages } = readSample(format, 'frames');
    expect(peerMessages.map(({ message }) => message.type)).toEqual(
      expect.arrayContaining(['campaign', 'vote', 'append', 'ack', 'propose', 'read', 'snapshot-page']),
    );
    for (const { frame, message } of peerMessages) {
      expect(new MessageSplitter().push(frame)).toEqual([message]);
      expect(hex(encodeControl(message))).toBe(hex(frame));
    }
  });
});
