// Defines the variables that the docs' JavaScript examples use without declaring them. It is put in front of each.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import * as sdk from 'rdcds';

Object.assign(globalThis, {
  store: await sdk.connect(),
  createHash,
  stream: Readable.from([Buffer.from('a,b\n')]),
  async *hashing(source, hash) {
    for await (const chunk of source) {
      hash.update(chunk);
      yield chunk;
    }
  },
  pieces: ['first', 'second'],
  line: 'one line\n',
  key: 'rounds/1',
  length: 3,
  change: [0.5, -1, 2],
});
