// Writes the plain manifests from the chart, into deploy/kubernetes or the folder that is given.
import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const DEPLOY = fileURLToPath(new URL('../deploy', import.meta.url));
const HEADER = '# Written by `npm run manifests` from deploy/chart.\n';
const VALUES = {
  image: { repository: 'registry.example.com/rdcds' },
  groups: { 1: {} },
  s3: { enabled: true, tlsSecret: 'rdcds-s3-tls' },
};

/** Each file has the name of its template. `kubectl apply -f deploy/kubernetes` leaves out those in folders. */
const FILES: { file: string; format?: number[] }[] = [
  { file: 'disruption-budget.yaml' },
  { file: 'keeper.yaml' },
  { file: 'nodes.yaml' },
  { file: 'service.yaml' },
  { file: 'volumes.yaml' },
  { file: 'first-deployment/format.yaml', format: [1] },
  { file: 's3/gateway.yaml' },
];

function render(template: string, values: object): string {
  const flags = ['--kube-version=1.27.0', '--values=-', `--show-only=templates/${template}`];
  const { error, status, stdout, stderr } = spawnSync(
    'helm',
    ['template', 'rdcds', join(DEPLOY, 'chart'), ...flags],
    { input: JSON.stringify(values), encoding: 'utf8' },
  );
  if (status !== 0) {
    console.error(stderr || `This needs Helm on the PATH: ${error?.message}`);
    process.exit(1);
  }
  // Helm's versions differ in their empty lines.
  return stdout.replace(/^(# Source: .*)?\n/gm, '');
}

for (const { file, format = [] } of FILES) {
  const path = join(process.argv[2] ?? join(DEPLOY, 'kubernetes'), file);
  const text = render(basename(file), { ...VALUES, format });
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, HEADER + text);
}
