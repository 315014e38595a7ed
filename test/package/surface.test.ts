import { expect, test } from 'vitest';
import { findProblems } from '../../scripts/surface/comparison.js';

const released = {
  types: 'export interface A {\n    size: number;\n}\nexport interface B {\n    size: number;\n}\n',
  commands: 'rdcds get --format <name> (choices: "csv", "json")\n',
  configs: 'client: object\nclient.secret: string\n',
};
const problemsOf = (changed, breaks = [], changelog = '') =>
  findProblems(released, { ...released, ...changed }, breaks, changelog);
const withoutSize = { types: 'export interface A {\n    size: number;\n}\nexport interface B {\n}\n' };

test('new members, choices and optional fields pass', () => {
  const changed = {
    types: released.types.replace('size', 'name: string;\n    size'),
    commands: 'rdcds get --format <name> (choices: "csv", "npy", "json")\n',
    configs: `${released.configs}client.tls?: object\nclient.tls?.ca: string\n`,
  };
  expect(problemsOf(changed)).toEqual([]);
});

test('a lost member, a lost choice and a new required field each fail', () => {
  expect(problemsOf(withoutSize)).toEqual(['Removed or changed:  types: B > size: number;']);
  expect(problemsOf({ commands: 'rdcds get --format <name> (choices: "csv")\n' })).toEqual([
    expect.stringContaining('"json"'),
  ]);
  expect(problemsOf({ configs: `${released.configs}client.zone: string\n` })).toEqual([
    'Newly required:  configs: client.zone: string',
  ]);
});

test('a listed break passes only if the newest section of the changelog names it, and it is real', () => {
  const breaks = [{ changelog: 'B has no size', lines: ['types: B > size'] }];
  expect(problemsOf(withoutSize, breaks, '## 2\nB has\nno size.\n## 1\n')).toEqual([]);
  expect(problemsOf(withoutSize, breaks, '## 2\n## 1\nB has no size.\n')).toEqual([
    'Not in the changelog:  B has no size',
  ]);
  expect(problemsOf({}, breaks, '## 2\nB has no size.\n')).toEqual([
    'Listed, but not broken:  types: B > size',
  ]);
});
