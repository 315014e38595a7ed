import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { trim } from 'fs-native-extensions';
import { expect, onTestFinished, test } from 'vitest';
import { Packs } from '../src/shares/packs.js';
import { PackDirectory } from '../src/storage/pack-directory.js';
import { memoryDisk } from './memory-disk.js';

const BLOB_BYTES = 100_096;
const BLOCKS_BYTES = 102_400;

/** Each call of `open` is a start after a crash, on real files. */
function newDisk(punchHole = trim) {
  const parent = mkdtempSync(join(tmpdir(), 'rdcds-packs-'));
  onTestFinished(() => rmSync(parent, { recursive: true }));
  const [root, openStore] = [join(parent, 'packs'), memoryDisk()];
  return {
    root,
    async open() {
      const store = openStore();
      const files = await PackDirectory.open(root, punchHole, () => undefined);
      const packs = new Packs(store, files, 4 * BLOCKS_BYTES);
      await packs.cutUnlisted();
      return { store, packs };
    },
    names: () => readdirSync(root).sort(),
    /** The space that the packs take, rounded to whole blobs, since a file system may add a block of its own. */
    taken: () =>
      Math.round(
        readdirSync(root).reduce((sum, name) => sum + 512 * statSync(join(root, name)).blocks, 0) /
          BLOCKS_BYTES,
      ),
  };
}

function putMany(packs, count) {
  return Promise.all(
    Array.from({ length: count }, async () => {
      const [id, data] = [packs.allocate(BLOB_BYTES), randomBytes(BLOB_BYTES)];
      await packs.write(id, data);
      return { id, bytes: BLOB_BYTES, data };
    }),
  );
}

async function expectWhole(packs, blobs) {
  for (const { id, data } of blobs) {
    const target = Buffer.alloc(BLOB_BYTES - 128);
    await packs.read(id, [{ position: 128, target }]);
    expect(target.equals(data.subarray(128))).toBe(true);
  }
}

async function free(packs, blobs) {
  await packs.free(blobs);
  for (const { id } of blobs) packs.forget(id);
}

const onLinux = test.runIf(process.platform === 'linux');

onLinux('a freed blob gives its blocks back to the disk, and a pack goes with its last one', async () => {
  const disk = newDisk();
  const { packs } = await disk.open();
  const blobs = await putMany(packs, 6);
  expect([packs.isUsable, disk.names(), disk.taken()]).toEqual([true, ['0', '1'], 6]);
  await free(packs, [blobs[0], blobs[2], blobs[5]]);
  expect(disk.taken()).toBe(3);
  await expectWhole(packs, [blobs[1], blobs[3], blobs[4]]);
  await free(packs, [blobs[1], blobs[3], blobs[4]]);
  expect(disk.names()).toEqual([]);
  await expectWhole(packs, await putMany(packs, 1));
  expect(disk.names()).toEqual(['2']);
});

onLinux('a start frees what was written after the last flush, and keeps what came before', async () => {
  const disk = newDisk();
  const { store, packs } = await disk.open();
  const kept = await putMany(packs, 2);
  await store.flush();
  await putMany(packs, 7);
  const restarted = await disk.open();
  expect([disk.names(), disk.taken()]).toEqual([['0'], 2]);
  await expectWhole(restarted.packs, [...kept, ...(await putMany(restarted.packs, 3))]);
});

test('a pack that is deleted under the node takes no write that a start would not find', async () => {
  const disk = newDisk();
  const { packs } = await disk.open();
  await putMany(packs, 1);
  rmSync(disk.root, { recursive: true });
  await expectWhole(packs, await putMany(packs, 1));
  expect(existsSync(join(disk.root, '0'))).toBe(true);
});

test('any range reads back, and a file that is cut short is an error', async () => {
  const disk = newDisk();
  const { store, packs } = await disk.open();
  // The data's length is not a multiple of the block size.
  const data = randomBytes(9 * 2 ** 20 + 128);
  const id = packs.allocate(data.length);
  await packs.write(id, data);
  await store.flush();
  const reader = (await disk.open()).packs;
  const edges = [0, 1, 4095, 4096, 2 ** 20 + 1, 2 ** 22, data.length - 1, data.length];
  const ranges = edges.flatMap((position) =>
    edges.filter((end) => end > position).map((end) => ({ position, target: Buffer.alloc(end - position) })),
  );
  await reader.read(id, ranges);
  for (const { position, target } of ranges)
    expect(target.equals(data.subarray(position, position + target.length))).toBe(true);

  truncateSync(join(disk.root, '0'), data.length - 1);
  await expect(reader.read(id, [{ position: 5, target: Buffer.alloc(data.length - 5) }])).rejects.toThrow(
    'cut short',
  );
});

test('no pack is used on a disk that refuses holes or only pretends', async () => {
  const refuses = () => Promise.reject(Object.assign(new Error('not supported'), { code: 'ENOTSUP' }));
  const opened = [await newDisk(refuses).open(), await newDisk(async () => undefined).open()];
  expect(opened.map(({ packs }) => packs.isUsable)).toEqual([false, false]);
});
