import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'yaml';

/** What `kubectl apply -f` finds in a folder. Like it, this leaves out subfolders. */
function readFolder(path: string) {
  const folder = new URL(`../../${path}/`, import.meta.url);
  return readdirSync(folder)
    .filter((name) => name.endsWith('.yaml'))
    .map((name) => parse(readFileSync(new URL(name, folder), 'utf8'), { version: '1.1' }))
    .flatMap((manifest) => (manifest.kind === 'List' ? manifest.items : manifest));
}

export const deployed = readFolder('deploy/kubernetes');
export const formatJobs = readFolder('deploy/kubernetes/first-deployment');

export const ofKind = (kind: string) => deployed.filter((manifest) => manifest.kind === kind);

/** The flags of the manual's `init` for Kubernetes, so that the tests use what a reader would. */
export function documentedInitFlags(): string[] {
  const manual = readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8');
  const [, flags] = /rdcds init cluster (--hosts 'rdcds-.*)/.exec(manual.replaceAll('\\\n', ''));
  return flags.replaceAll("'", '').split(/ +/);
}
