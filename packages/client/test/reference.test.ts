import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import * as coding from '@rdcds/coding';
import { clientConfigSchema, ERROR_CODES, nodeConfigSchema } from '@rdcds/protocol';
import * as server from '@rdcds/server';
import { expect, test } from 'vitest';
import * as client from '../src/index.js';
import { storeOf } from '../src/methods.js';

const ROOT = new URL('../../../', import.meta.url);
const PAGE = readFileSync(new URL('docs/sdk.md', ROOT), 'utf8');

const section = (heading) => PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));

/** The names that start the rows of the tables under these headings. */
function rowsOf(headings, suffix = '`') {
  const rows = headings.flatMap((heading) => [...section(heading).matchAll(/^\| `(\w+)(.)/gm)]);
  return rows.flatMap(([, name, next]) => (next === suffix ? name : [])).sort();
}

test('the reference lists exactly the error codes of the source', () => {
  expect(rowsOf(['Errors'])).toEqual(ERROR_CODES.toSorted());
});

test('the reference lists exactly the methods of a store', () => {
  expect(
    rowsOf(['Objects', 'Uploads in parts', 'Buckets', 'Vectors', 'Status and maintenance'], '('),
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
