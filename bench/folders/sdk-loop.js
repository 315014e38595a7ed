// What a user would write in place of push and pull. It keeps no times, modes or hashes, and skips nothing.
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { connect } from 'rdcds';

const [direction, dir, prefix, jobs] = process.argv.slice(2);
const store = await connect();

async function* files() {
  for (const entry of await readdir(dir, { recursive: true, withFileTypes: true }))
    if (entry.isFile()) yield join(entry.parentPath, entry.name);
}

async function up(path) {
  await store.put(prefix + relative(dir, path), await readFile(path));
}

async function down({ key }) {
  const path = join(dir, key.slice(prefix.length));
  const { data } = await store.get(key);
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, data);
}

const [items, move] = direction === 'up' ? [files(), up] : [store.list({ prefix }), down];
await Promise.all(
  Array.from({ length: Number(jobs) }, async () => {
    for await (const item of items) await move(item);
  }),
);
await store.close();
