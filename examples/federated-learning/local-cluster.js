import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RDCDS = fileURLToPath(new URL('dist/cli.js', import.meta.resolve('rdcds/package.json')));

export const NODES = [1, 2, 3, 4, 5, 6, 7];

/** Seven node processes in a temporary directory. They and it go when this process ends. */
export function createCluster(basePort, contributors) {
  const root = mkdtempSync(join(tmpdir(), 'rdcds-example-'));
  const processes = new Map();
  process.once('SIGINT', () => process.exit(130));
  process.once('exit', () => {
    for (const child of processes.values()) child.kill('SIGKILL');
    rmSync(root, { recursive: true, force: true, maxRetries: 5 });
  });

  const rdcds = (...args) => execFileSync(process.execPath, [RDCDS, ...args], { cwd: root, stdio: 'pipe' });
  rdcds('init', '.rdcds', '--base-port', basePort);
  // One credential each, since a credential counts once toward a sum's minimum.
  for (const name of contributors) rdcds('grant', name, '--role', 'add', '--prefix', 'round/');

  return {
    coordinatorConfig: join(root, '.rdcds', 'client.json'),
    /** It can add to a vector, and cannot read one. */
    configOf: (contributor) => join(root, '.rdcds', 'clients', `${contributor}.json`),

    start(node) {
      const config = join(root, '.rdcds', `node-${node}`, 'node.json');
      const child = fork(RDCDS, ['node', '--config', config], {
        stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      });
      processes.set(node, child);
      return new Promise((resolve, reject) => {
        child.once('message', resolve);
        child.once('exit', () => reject(new Error(`Node ${node} did not start.`)));
      });
    },

    async kill(node) {
      const child = processes.get(node);
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
  };
}
