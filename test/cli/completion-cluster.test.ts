// Presses Tab in real shells, on a terminal, and looks at the arguments that the command then gets.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { hasTerminals, polled, Sandbox, succeeds } from './command.js';
import { writeTree } from './trees.js';

const ONE_NODE = '--nodes 1 --read-threshold 1 --storage-factor 1 --constrained 0'.split(' ');
const HOSTILE = `it's: $(touch pwned) "a=b" *!`;

/** The real command for completion, and for anything else one that notes its arguments. */
const WRAPPER = `#!/bin/sh
case $1 in complet*) exec "$NODE" "$CLI" "$@" ;; esac
(IFS='|'; printf '%s\\n' "$*") >> typed`;

const SHELLS = [
  ['bash', 'bash --norc -i', 'source <(rdcds completion bash)'],
  ['zsh', 'zsh -f -i', 'autoload compinit; compinit -uD; source <(rdcds completion zsh)'],
  ['fish', 'fish --no-config -i', 'rdcds completion fish | source'],
];

const box = new Sandbox();
let cluster: TestCluster;

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: ONE_NODE, epochMs: 2000 });
  const store = await cluster.connect();
  for (const key of [`odd folder/${HOSTILE}`, 'odd folder/other', 'odd\nline']) await store.put(key, '');
  writeTree(box.directory, {
    'my files/a': '',
    'my file.txt': '',
    'c.json': readFileSync(cluster.clientConfig),
  });
  mkdirSync(box.path('bin'));
  writeFileSync(box.path('bin/rdcds'), WRAPPER, { mode: 0o755 });
});
afterAll(() => cluster.stop());

for (const [name, shell, setup] of SHELLS) {
  test.runIf(hasTerminals && succeeds(name, '--version'))(
    `${name} completes commands, flags, paths and keys`,
    async () => {
      const cases = [
        ['pus\t--dry\tmy\t', 'push|--dry-run|my files'],
        ['get --format=np\tkey my\\ file.\t', 'get|--format=npy|key|my file.txt'],
        ['rm --config c.json first od\tit\t', `rm|--config|c.json|first|odd folder/${HOSTILE}`],
        ["cp --config=c.json odd\\ folder/it\\'s:\t", `cp|--config=c.json|odd folder/${HOSTILE}`],
      ] as const;
      writeFileSync(box.path('typed'), '');
      const terminal = box.startOnTerminal(
        `stty cols 200; HOME=$PWD PATH=$PWD/bin:$PATH TERM=xterm ${shell}`,
      );
      terminal.child.stdin.write(`${setup}; rdcds ready\r`);
      const typed = () => readFileSync(box.path('typed'), 'utf8').split('\n').slice(0, -1);
      await polled(typed).toEqual(['ready']);
      for (const [index, [keys, expected]] of cases.entries()) {
        terminal.child.stdin.write(`rdcds ${keys}\r`);
        await polled(typed).toHaveLength(index + 2);
        // zsh takes back the slash of a folder that ends the line.
        expect(typed().at(-1).replace(/\/$/, '')).toBe(expected);
      }
      await terminal.stop('SIGKILL');
      expect(() => rmSync(box.path('pwned'))).toThrow('ENOENT');
    },
  );
}
