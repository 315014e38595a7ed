import { readdirSync, readFileSync } from 'node:fs';
import { parseAllDocuments } from 'yaml';

export const parseManifests = (text: string) =>
  parseAllDocuments(text, { version: '1.1' }).flatMap((document) => document.toJS() ?? []);

/** What `kubectl apply -f` finds in a folder. Like it, this leaves out subfolders. */
function readFolder(path: string) {
  const folder = new URL(`../../${path}/`, import.meta.url);
  return readdirSync(folder)
    .filter((name) => name.endsWith('.yaml'))
    .flatMap((name) => parseManifests(readFileSync(new URL(name, folder), 'utf8')));
}

/** All that `kubectl apply -f deploy/kubernetes` makes, the keeper included. */
export const deployed = readFolder('deploy/kubernetes');
export const formatJobs = readFolder('deploy/kubernetes/first-deployment');
export const gateway = readFolder('deploy/kubernetes/s3');

export const ofKind = (kind: string, manifests = deployed) =>
  manifests.filter((manifest) => manifest.kind === kind);

const manual = readFileSync(new URL('../../docs/how-to/kubernetes.md', import.meta.url), 'utf8');

/** The flags of the manual's `init` for Kubernetes, so that the tests use what a reader would. */
export function documentedInitFlags(directory = 'cluster'): string[] {
  const [, flags] = new RegExp(`rdcds init ${directory} (--hosts 'rdcds-.*)`).exec(
    manual.replaceAll('\\\n', ''),
  );
  return flags.replaceAll("'", '').split(/ +/);
}
