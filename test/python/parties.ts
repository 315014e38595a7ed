import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { TestCluster } from '../harness/cluster.js';
import type { GatewayProcess } from '../harness/gateway-process.js';
import { rdcds } from '../operations/wire.js';

export const CHECKOUT = fileURLToPath(new URL('../../', import.meta.url));

/** Grants a credential for the keys under `sums/`, and returns the path of its config. */
export async function grant(cluster: TestCluster, name: string, role: string): Promise<string> {
  await rdcds('grant', name, '--role', role, '--prefix', 'sums/', '--dir', cluster.dir);
  return join(cluster.dir, 'clients', `${name}.json`);
}

/** The environment of a Python process that imports the package from `path`. None of this machine's AWS settings is in it. */
export function pythonEnvironment(path: string, gateway?: GatewayProcess): NodeJS.ProcessEnv {
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('AWS_'))),
    AWS_EC2_METADATA_DISABLED: 'true',
    PYTHONPATH: path,
    PYTHONDONTWRITEBYTECODE: '1',
    ...(gateway && {
      AWS_ENDPOINT_URL: gateway.access.endpoint,
      AWS_ACCESS_KEY_ID: gateway.access.accessKeyId,
      AWS_SECRET_ACCESS_KEY: gateway.access.secretAccessKey,
    }),
  };
}
