import { RELEASES } from './releases.js';

export function setup(): void {
  for (const release of RELEASES) release.build();
}
