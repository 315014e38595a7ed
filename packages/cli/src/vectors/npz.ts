import { constants, createInflateRaw } from 'node:zlib';
import { crc32 } from '@node-rs/crc32';
import { MIB } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { ByteReader } from './byte-reader.js';
import { damaged, readNpy, readNpyHeader } from './npy.js';
import { excerpt, type Target } from './target.js';

export const ZIP_MAGIC = 'PK\x03\x04';

/** Offsets in the three records of a zip archive: before a member, in the directory, and at the end. */
const MEMBER = { method: 8, nameBytes: 26, extraBytes: 28, size: 30 };
const ENTRY = { checksum: 16, packedBytes: 20, size: 46 };
const END = { magic: 'PK\x05\x06', members: 10, directory: 16, size: 22 };
const STORED = 0;
const DEFLATED = 8;

/** Eight bytes, and room for deflate to make them larger. */
const MAX_BYTES_PER_NUMBER = 9;

/**
 * The one array in what `numpy.savez` or `savez_compressed` wrote. An archive has its directory at the
 * end, so it is held whole, but only once its array is known to fit the vector.
 */
export async function readNpz(bytes: ByteReader, target: Target): Promise<Float64Array> {
  const head = await bytes.peek(MIB);
  const { start, method } = firstMember(head, target);
  if (head.length < MIB) onlyEntry(head, target);
  await readNpyHeader(new ByteReader(unpack(head.subarray(start), method, target)), target);

  const limitBytes = MIB + MAX_BYTES_PER_NUMBER * target.length;
  const archive = await bytes.read(limitBytes);
  if (archive.length === limitBytes) throw severalArrays(target);
  const { checksum, packedBytes } = onlyEntry(archive, target);
  let found = 0;
  async function* checked(): AsyncGenerator<Buffer> {
    for await (const chunk of unpack(archive.subarray(start, start + packedBytes), method, target)) {
      found = crc32(chunk, found);
      yield chunk;
    }
  }
  const values = await readNpy(new ByteReader(checked()), target);
  if (found !== checksum) throw damaged(target);
  return values;
}

function firstMember(head: Buffer, target: Target): { start: number; method: number } {
  const nameEnd = MEMBER.size + (head.length < MEMBER.size ? 0 : head.readUint16LE(MEMBER.nameBytes));
  if (head.length < nameEnd) throw wrongCall(`${target.source} is a zip archive that is cut short.`);
  const name = head.toString('utf8', MEMBER.size, nameEnd);
  const method = head.readUint16LE(MEMBER.method);
  if (!name.endsWith('.npy')) {
    throw wrongCall(
      `${target.source} is a zip archive, such as .xlsx or .ods, that starts with ${excerpt(name)}. Save the numbers as CSV or .npy.`,
    );
  }
  if (method !== STORED && method !== DEFLATED) {
    throw wrongCall(`${target.source} is compressed in a way that NumPy does not use. Unzip it first.`);
  }
  return { start: nameEnd + head.readUint16LE(MEMBER.extraBytes), method };
}

function onlyEntry(archive: Buffer, target: Target): { checksum: number; packedBytes: number } {
  const end = archive.lastIndexOf(END.magic, -END.size, 'latin1');
  if (end === -1) throw damaged(target);
  if (archive.readUint16LE(end + END.members) > 1) throw severalArrays(target);
  const entry = archive.readUint32LE(end + END.directory);
  if (entry + ENTRY.size > end) throw damaged(target);
  return {
    checksum: archive.readUint32LE(entry + ENTRY.checksum),
    packedBytes: archive.readUint32LE(entry + ENTRY.packedBytes),
  };
}

/** Inflates only as far as it is drawn, so a small archive cannot fill the memory. */
async function* unpack(packed: Buffer, method: number, target: Target): AsyncGenerator<Buffer> {
  if (method === STORED) {
    for (let at = 0; at < packed.length; at += MIB) yield packed.subarray(at, at + MIB);
    return;
  }
  try {
    yield* createInflateRaw({ finishFlush: constants.Z_SYNC_FLUSH }).end(packed);
  } catch {
    throw damaged(target);
  }
}

function severalArrays({ source }: Target): Error {
  return wrongCall(`${source} holds more than one array. Save one alone.`);
}
