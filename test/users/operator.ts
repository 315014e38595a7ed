import { cpSync, mkdtempSync } from 'node:fs';
import { basename, join } from 'node:path';
import { connect } from '@rdcds/client';
import { onTestFinished } from 'vitest';
import type { TestCluster } from '../harness/cluster.js';
import { rdcds } from '../operations/wire.js';

/** Has a copy of the cluster's directory, as on a machine of its own. No node ever sees the files that it changes. */
export class Operator {
  readonly dir: string;

  constructor(cluster: TestCluster, from = cluster.dir) {
    this.dir = mkdtempSync(join(cluster.root, 'operator-'));
    cpSync(from, this.dir, { recursive: true, filter: (path) => basename(path) !== 'data' });
  }

  async run(...args: string[]) {
    return JSON.parse(await rdcds(...args, '--dir', this.dir, '--json'));
  }

  /** Resolves to what `grant` prints, and a client that is closed with the test. */
  async grant(name: string, role: string, ...flags: string[]) {
    const granted = await this.run('grant', name, '--role', role, ...flags);
    const store = await connect(granted.config);
    onTestFinished(() => store.close());
    return { ...granted, store };
  }
}
