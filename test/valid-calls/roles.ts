import { join } from 'node:path';
import { ROLES } from '@rdcds/protocol';
import type { TestCluster } from '../harness/cluster.js';
import { rdcds, Wire } from '../operations/wire.js';

/** The first is the admin of every key. The other admin has only the prefix `p/`. */
export async function wiresForEveryRole(cluster: TestCluster): Promise<Wire[]> {
  const wires = [new Wire(cluster)];
  for (const role of ROLES) {
    const prefix = role === 'admin' ? ['--prefix', 'p/'] : [];
    await rdcds('grant', `as-${role}`, '--role', role, ...prefix, '--dir', cluster.dir);
    wires.push(new Wire(cluster, join(cluster.dir, 'clients', `as-${role}.json`)));
  }
  return wires;
}
