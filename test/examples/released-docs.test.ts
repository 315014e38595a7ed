// Runs every example in the last release's docs against today's build, in order, on one cluster. An example runs
// as it is printed, unless `TREATMENTS` says what it needs.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { Authority } from '../../packages/cli/src/tls/authority.js';
import { CLI, freePortFlags, polled, Sandbox, type Up } from '../cli/command.js';
import { writeTree } from '../cli/trees.js';
import { readJson } from '../harness/cluster.js';
import { PREVIOUS } from '../upgrade/releases.js';
import { type CodeBlock, codeBlocks, withoutAwsAccount } from './code-blocks.js';

const PAGES = ['docs/guide', 'README', 'docs/sdk', 'docs/folders', 'docs/cli', 'docs/federated-learning'];
const ASSUMED = readFileSync(new URL('assumed.js', import.meta.url), 'utf8');

interface Treatment {
  /** Shell commands that make what the example assumes to exist. */
  given?: string;
  /** Fills in the example's placeholders. */
  edit?: (code: string) => string;
  /** What the example must print. */
  prints?: string | RegExp;
  /** Takes the place of running the example to its end. */
  instead?: (code: string) => unknown;
}

const box = new Sandbox();
let up: Up;
let env: NodeJS.ProcessEnv;

/** By the start of an example's text. */
const TREATMENTS: Record<string, Treatment> = {
  'npm start': { instead: expectScriptsIn('.') },
  'cd examples/federated-learning': { instead: expectScriptsIn('examples/federated-learning') },
  'rdcds push docs manual/': { edit: (code) => code.replace('# asks first', '--yes') },
  '$ kill PID_OF_NODE_': {
    edit: (code) => code.replace(/PID_OF_NODE_(\d)/, (_, node) => waitedFor(up.pids[node - 1])),
  },
  'rdcds node --config': { instead: restartNodes },
  'rdcds create totals': {
    given: 'rdcds rm totals && echo 4,0.5,1 > south.csv',
    // Ids are remembered, and both pages that have this example use the same ones.
    edit: (code) => code.replaceAll('--id ', `--id ${code.length}-`),
    prints: '[5,3,-2]',
  },
  'eval "$(rdcds s3-key)"': {
    edit: (code) => code.replace('http://127.0.0.1:7100', env.AWS_ENDPOINT_URL),
    prints: 'the readme',
  },
  "import { startNode } from 'rdcds/server';": { instead: runEmbeddedNode },
  'import {\n  addChunk': { prints: 'Hello 81 60' },
  '# Seven machines.': { instead: runEachInit },
  'rdcds cp --recursive': {
    given: 'rdcds push docs inbox/ && rdcds push docs drafts/',
    edit: (code) => `${code} --yes`,
  },
  'source <(rdcds completion bash)': {
    instead: async (code) => {
      const [bash, zsh, fish] = code.split('\n');
      await shell(bash);
      await shell(`zsh -fec 'autoload compinit; compinit -Du; ${zsh}'`);
      await shell(`mkdir -p ~/.config/fish/completions; ${fish}; fish ~/.config/fish/completions/rdcds.fish`);
    },
  },
  '// The coordinator': {
    edit: (code) =>
      `${code.replace('await store.add', "for (const name of 'abcdefghijklmnopqrst') $&")}
      console.log(contributions, values.join());`,
    prints: '20 10,-20,40',
  },
};

beforeAll(async () => {
  writeTree(box.directory, {
    'README.md': 'the readme',
    'docs/guide.md': 'a page',
    'home/photos/a/b.jpg': 'a photo',
    'work/node_modules/left-out': '',
    'work/plan': 'a plan',
  });
  mkdirSync(box.path('bin'));
  writeFileSync(box.path('bin/rdcds'), `#!/bin/sh\nexec '${process.execPath}' '${CLI}' "$@"\n`, {
    mode: 0o755,
  });
  mkdirSync(box.path('node_modules'));
  symlinkSync(resolve('.'), box.path('node_modules/rdcds'));
  up = await box.up(...(await freePortFlags()), '--s3');
  const [, endpoint] = /^s3 +(\S+)/m.exec(up.output().stdout);
  env = {
    ...withoutAwsAccount(endpoint),
    HOME: box.path('home'),
    PATH: box.path('bin') + delimiter + process.env.PATH,
  };
});

describe.each(PAGES)('%s.md', (page) => {
  const markdown = execFileSync('git', ['show', `${PREVIOUS.commit}:${page}.md`], { encoding: 'utf8' });
  for (const { language, code } of codeBlocks(markdown)) {
    // A block with no language is a listing of files. test/deploy/containers/readme.test.ts runs the Compose commands.
    if (!language || code.startsWith('docker compose')) continue;
    test(code.replace(/\s+/g, ' ').slice(0, 90), async () => {
      const start = Object.keys(TREATMENTS).find((key) => code.startsWith(key));
      const { given, edit = String, prints = '', instead } = TREATMENTS[start] ?? {};
      if (given) await shell(given);
      if (instead) await instead(code);
      else expect(await run({ language, code: edit(code) })).toMatch(prints);
    });
  }
});

function run({ language, code }: CodeBlock): Promise<string> {
  if (language === 'sh') return shell(code);
  if (language === 'console') return replay(code);
  writeFileSync(box.path('example.mjs'), `${ASSUMED}\n${code}\nawait globalThis.store.close();`);
  return shell(`'${process.execPath}' example.mjs`);
}

function startShell(script: string) {
  const started = box.spawn('bash', ['--norc', '-eo', 'pipefail', '-c', script], env);
  started.child.stdin.end();
  return started;
}

async function shell(script: string, status = 0): Promise<string> {
  const ended = await startShell(script).ended;
  expect(ended.status, `${script}\n${ended.stderr}`).toBe(status);
  return ended.stdout;
}

/**
 * Runs each command of a transcript. It must fail where the transcript shows an error, and `get` must print the
 * same.
 */
async function replay(transcript: string): Promise<string> {
  for (const step of transcript.split(/^\$ /m).slice(1)) {
    const [command, ...shown] = step.trimEnd().split('\n');
    const printed = await shell(command, shown[0]?.startsWith('rdcds: ') ? 1 : 0);
    if (/^rdcds get \S+$/.test(command)) expect(printed).toBe(`${shown.join('\n')}\n`);
  }
  return '';
}

/** The argument for `kill`, followed by the pause in which a person would type the next command. */
function waitedFor(pid: number): string {
  return `${pid}; while kill -0 ${pid} 2>/dev/null; do sleep 0.1; done`;
}

/** These commands take minutes, and CI runs what they run. */
function expectScriptsIn(folder: string): (code: string) => void {
  return (code) => {
    const names = Array.from(code.matchAll(/^npm (?:run )?(\S+)/gm), ([, name]) => name);
    expect(Object.keys(readJson(`${folder}/package.json`).scripts)).toEqual(expect.arrayContaining(names));
  };
}

/** The example starts nodes in the background, so its shell stays until the sandbox stops it. */
async function restartNodes(code: string): Promise<void> {
  const { output } = startShell(`trap 'kill $(jobs -p); wait' TERM\n${code}\necho finished\nwait`);
  await polled(() => output().stdout).toContain('finished');
  await polled(async () => (await box.json(['status'])).maxSecrecy).toBe(2);
}

async function runEmbeddedNode(code: string): Promise<void> {
  await box.ok(['init', 'embedded/.rdcds', ...(await freePortFlags())]);
  const stopping = code.replace('await node.stopped', "process.kill(process.pid, 'SIGTERM');\n$&");
  writeFileSync(box.path('embedded/example.mjs'), stopping);
  await shell(`cd embedded && '${process.execPath}' example.mjs`);
}

/** The three commands are alternatives, which write the same directory. */
async function runEachInit(code: string): Promise<void> {
  const authority = await Authority.create('own');
  writeTree(box.directory, { 'certs/ca.crt': authority.certificatePem });
  for (let node = 1; node <= 7; node++) {
    const { pem } = await authority.issue([`store-${node}.example.com`]);
    writeTree(box.directory, { [`certs/${node}.crt`]: pem, [`certs/${node}.key`]: pem });
  }
  for (const command of code.split('\n\n')) await shell(`${command}\nrm -r cluster`);
}
