import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const SOURCE = new URL('../src/', import.meta.url);
/** From the bottom up. */
const LAYERS = [
  'api',
  'calls',
  'connecting',
  'catalog',
  'shares',
  'reading',
  'changing',
  'attributes',
  'upkeep',
  'groups',
  'copying',
  'folders',
  'store',
  'arrays',
];

test('no folder of the client imports from one above it', () => {
  const files = readdirSync(SOURCE, { recursive: true }).filter((file) => /\/.*\.ts$/.test(file));
  const upward = files.flatMap((file) => {
    const [folder] = file.split('/');
    expect(LAYERS).toContain(folder);
    const imports = readFileSync(new URL(file, SOURCE), 'utf8').matchAll(
      /(?:from |import\()'(?:\.\.\/)+([\w-]+)\//g,
    );
    return [...imports]
      .filter(([, other]) => LAYERS.indexOf(other) > LAYERS.indexOf(folder))
      .map(([, other]) => `${file} imports ${other}`);
  });
  expect(files.length).toBeGreaterThan(50);
  expect(upward).toEqual([]);
});
