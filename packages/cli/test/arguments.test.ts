import { expect, test } from 'vitest';
import { placeNodes } from '../src/cluster/addresses.js';
import { parseCount, parseSize } from '../src/terminal/arguments.js';
import { showKey } from '../src/terminal/output.js';

test.each([
  ['4096', 4096],
  ['10GB', 10e9],
  ['10 GiB', 10 * 2 ** 30],
  ['512m', 512 * 2 ** 20],
  ['2Gi', 2 ** 31],
  ['1.1 kB', 1100],
  [' 7 bytes ', 7],
])('the size %j is %d bytes', (text, bytes) => expect(parseSize(text)).toBe(bytes));

test.each(['', '-1', '1.5', '1,5GB', '0x10', '1e3', 'GB', '10XB', '9999999PB'])(
  '%j is no size or count',
  (text) => {
    expect(() => parseSize(text)).toThrow(/It must/);
    expect(() => parseCount(text)).toThrow(/It must/);
  },
);

test('a key is shown as it is unless it could act on a terminal or pass for another', () => {
  expect(showKey('photos/été 1.jpg')).toBe('photos/été 1.jpg');
  for (const key of ['a\nb', '\x1b[2J', '\x9b2J', 'a\u202eb', '"a"', 'a ']) {
    expect(showKey(key)).toMatch(/^"[ -~]*"$/);
    expect(JSON.parse(showKey(key))).toBe(key);
  }
});

test('fewer hosts than nodes are used in turn, and bind every address', () => {
  const placed = placeNodes(3, { hosts: ['a.example', '2001:db8::1'] });
  expect(placed.map(({ peer, listen }) => [peer.host, peer.port, listen.host])).toEqual([
    ['a.example', 7101, '0.0.0.0'],
    ['2001:db8::1', 7102, '::'],
    ['a.example', 7103, '0.0.0.0'],
  ]);
});

test('peers and clients can know a node by different addresses', () => {
  expect(placeNodes(2, { hosts: ['node-{n}'], port: 7100, clientHosts: ['127.0.0.1:810{n}'] })[1]).toEqual({
    peer: { host: 'node-2', port: 7100 },
    client: { host: '127.0.0.1', port: 8102 },
    listen: { host: '0.0.0.0', port: 7100 },
  });
});

test.each([
  [{ port: 7100 }, /Nodes 1 and 2 would both be at 127.0.0.1:7100/],
  [{ basePort: 65_535 }, /Node 2 would get port 65536/],
  [{ hosts: ['a', 'b', 'c'] }, /3 hosts for 2 nodes/],
  [{ hosts: ['http://a'] }, /not a host name/],
  [{ hosts: ['0.0.0.0'] }, /--listen/],
  [{ listen: '0.0.0.0:80' }, /host alone/],
])('the placement %j is refused', (flags, message) => expect(() => placeNodes(2, flags)).toThrow(message));
