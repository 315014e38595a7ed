import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import * as coding from '@rdcds/coding';
import { clientConfigSchema, ERROR_CODES, nodeConfigSchema } from '@rdcds/protocol';
import * as server from '@rdcds/server';
import { expect, test } from 'vitest';
import * as client from '../src/index.js';
import { storeOf } from '../src/store/store.js';

const ROOT = new URL('../../../', import.meta.url);
const PAGE = ['sdk', 'configs', 'coding']
  .map((name) => readFileSync(new URL(`docs/reference/${name}.md`, ROOT), 'utf8'))
  .join('\n');

const section = (heading) => PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));

/** The names that start the rows of the tables under these headings. */
function rowsOf(headings, suffix = '`') {
  const rows = headings.flatMap((heading) => [...section(heading).matchAll(/^\| `(\w+)(.)/gm)]);
  return rows.flatMap(([, name, next]) => (next === suffix ? name : [])).sort();
}

test('the reference lists exactly the error codes of the source', () => {
  expect(rowsOf(['Errors']).filter((name) => /^[A-Z]/.test(name))).toEqual(ERROR_CODES.toSorted());
});

test('the reference lists exactly the methods of a store', () => {
  expect(
    rowsOf(
      ['Objects', 'Folders', 'Uploads in parts', 'Buckets', 'History', 'Vectors', 'Status and maintenance'],
      '(',
    ),
  ).toEqual(Object.keys(storeOf({})).sort());
});

test('the reference lists exactly the fields of both configs', () => {
  expect(rowsOf(['Every config', 'Client config'])).toEqual(Object.keys(clientConfigSchema.shape).sort());
  expect(rowsOf(['Every config', 'Node config'])).toEqual(Object.keys(nodeConfigSchema.shape).sort());
});

test('the reference names every export of the three entries', () => {
  const exported = Object.keys({ ...client, ...coding, ...server });
  expect(exported.filter((name) => !new RegExp(`\`(new )?${name}\\b`).test(PAGE))).toEqual([]);
});

test("the reference's example of coding prints what it says", () => {
  const [, program, said] = /```js\n(.*\/\/ (.*?\n))```/s.exec(section('`rdcds/coding`'));
  const options = { cwd: ROOT, input: program, encoding: 'utf8' };
  expect(execFileSync(process.execPath, ['--input-type=module'], options)).toBe(said);
});

test('every link and every source file that the manual names exists', () => {
  const pages = execFileSync('git', ['ls-files', '*.md'], { cwd: ROOT, encoding: 'utf8' }).trim().split('\n');
  const sources = execFileSync('git', ['ls-files'], { cwd: ROOT, encoding: 'utf8' }).split('\n');
  const anchorsOf = (url) =>
    [...readFileSync(url, 'utf8').matchAll(/^#+ (.*)/gm)].map(
      ([, heading]) =>
        `#${heading
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-')}`,
    );
  const broken = pages.flatMap((page) => {
    const text = readFileSync(new URL(page, ROOT), 'utf8');
    const links = [...text.matchAll(/(?:\]\(|src=")(?!https?:)([^)"]+)/g)]
      .map(([, link]) => link)
      .filter((link) => {
        const url = new URL(link, new URL(page, ROOT));
        return !existsSync(url) || (url.hash && !anchorsOf(url).includes(url.hash));
      });
    const files = [...text.matchAll(/`([\w./-]+\.ts)`/g)]
      .map(([, file]) => file)
      .filter((file) => !sources.some((path) => path.endsWith(file)));
    return [...links, ...files].map((name) => `${page}: ${name}`);
  });
  expect(pages.length).toBeGreaterThan(20);
  expect(broken).toEqual([]);
});
