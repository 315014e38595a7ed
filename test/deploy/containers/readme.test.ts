import { execFile, execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { codeBlocks, withoutAwsAccount } from '../../examples/code-blocks.js';
import { PREVIOUS } from '../../upgrade/releases.js';
import { docker, REPOSITORY, TEST_IMAGE } from './compose-project.js';

const composeCommands = (markdown: string): string =>
  codeBlocks(markdown)
    .flatMap(({ code }) => (code.includes('docker compose') ? code : []))
    .join('\n');
const withoutComments = (script: string): string => script.replace(/\s+#.*/g, '');

const readme = readFileSync(join(REPOSITORY, 'README.md'), 'utf8');
const current = composeCommands(readme);
const released = composeCommands(String(execFileSync('git', ['show', `${PREVIOUS.commit}:README.md`])));
const scripts = [['the README', current]];
if (withoutComments(released) !== withoutComments(current))
  scripts.push(["the last release's README", released]);

test.each(scripts)('the Compose commands in %s work as they are printed', async (_, script) => {
  expect(script).toContain('docker compose up');

  // A project name of its own leaves the user's cluster alone. If the README's ports are taken, `up` fails first.
  const name = `rdcds-readme-${randomBytes(4).toString('hex')}`;
  const project = { COMPOSE_PROJECT_NAME: name, RDCDS_IMAGE: TEST_IMAGE };
  onTestFinished(async () => {
    await docker(['compose', 'down', '--volumes', '--remove-orphans', '--timeout', '0'], { env: project });
  });
  const running = promisify(execFile)('bash', ['-euo', 'pipefail', '-c', script], {
    cwd: REPOSITORY,
    env: { ...process.env, ...withoutAwsAccount('http://127.0.0.1:7100'), ...project },
    maxBuffer: 2 ** 26,
  });
  running.child.stdin.end();
  const { stdout } = await running;

  // The commands store the README itself, and each that reads it back prints it whole.
  const reads = script.match(/^(aws s3 cp s3:\S+README\.md -|.* get \S+README\.md)\s*(#|$)/gm) ?? [];
  expect(reads.length).toBeGreaterThan(0);
  expect(stdout.split(readme).length - 1).toBe(reads.length);
});
