import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

const SDK = new URL('../../dist/client.js', import.meta.url).href;

/** Runs `body` in a process of its own, with the built SDK connected as `store`. */
export function runClient(config: unknown, body: string) {
  const program = `import { connect } from '${SDK}';
    const store = await connect(JSON.parse(process.env.CLIENT_CONFIG));
    ${body}`;
  const child = spawn(process.execPath, ['--input-type=module', '--eval', program], {
    env: { ...process.env, CLIENT_CONFIG: JSON.stringify(config) },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const ended = Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]).then(
    ([stdout, stderr, [code, signal]]) => ({ stdout, stderr, status: code ?? signal }),
  );
  return { ended, kill: () => child.kill('SIGKILL') && ended };
}
