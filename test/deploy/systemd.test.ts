// Reads the units. No test runs them under systemd.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const read = (path: string): string => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

function settingsOf(unit: string): Record<string, string> {
  const lines = read(`deploy/systemd/${unit}.service`).matchAll(/^(\w+)=(.*)$/gm);
  return Object.fromEntries(Array.from(lines, ([, name, value]) => [name, value]));
}

const [node, keeper] = ['rdcds@', 'rdcds-keeper'].map(settingsOf);
const manual = read('docs/how-to/machines.md');

test("the keeper's unit has all the restrictions of a node's, and nowhere to write", () => {
  const own = /^(Description|User|Group|EnvironmentFile|Exec|TimeoutStopSec|LimitNOFILE|StateDirectory)/;
  const shared = (unit: object) => Object.entries(unit).filter(([name]) => !own.test(name));
  expect(Object.fromEntries(shared(keeper))).toEqual(Object.fromEntries(shared(node)));
  expect(keeper).toMatchObject({ ProtectSystem: 'strict', SystemCallFilter: '@system-service' });
  expect(keeper).not.toHaveProperty('StateDirectory');
});

test("the manual installs the keeper's config where its unit reads it, for the unit's user", () => {
  const [, config] = /rdcds keep --config (\S+)/.exec(keeper.ExecStart);
  expect(manual).toContain(`-o ${keeper.User} -g ${keeper.Group} -m 400 keeper.json ${config}`);
});

test("a node may write its backups beside the manual's data directory", () => {
  const [, dataDir] = /--data-dir '(\S+)'/.exec(manual);
  expect(`${dataDir}-backups`).toMatch(new RegExp(`^/var/lib/${node.StateDirectory}/`));
});
