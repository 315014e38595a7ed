import type Dockerode from 'dockerode';
import { DockerComposeEnvironment, getContainerRuntimeClient, Wait } from 'testcontainers';
import { expect } from 'vitest';
import { type ComposeProject, REPOSITORY } from '../deploy/containers/compose-project.js';

interface Target {
  container: Dockerode.Container;
  peers: Link;
  clients: Link;
}

interface Link {
  cut(): Promise<unknown>;
  join(): Promise<unknown>;
}

interface Fault {
  inject(target: Target): Promise<unknown>;
  heal(target: Target): Promise<unknown>;
}

export const FAULTS = {
  killed: {
    inject: ({ container }) => container.kill().then(() => container.wait()),
    heal: ({ container }) => container.start(),
  },
  paused: {
    inject: ({ container }) => container.pause(),
    heal: ({ container }) => container.unpause(),
  },
  restarted: {
    async inject({ container }) {
      await container.stop();
      expect((await container.inspect()).State.ExitCode, 'the exit status after SIGTERM').toBe(0);
    },
    heal: ({ container }) => container.start(),
  },
  'cut from the network': {
    inject: ({ peers, clients }) => peers.cut().then(clients.cut),
    heal: ({ peers, clients }) => peers.join().then(clients.join),
  },
  'cut from peers only': {
    inject: ({ peers }) => peers.cut(),
    heal: ({ peers }) => peers.join(),
  },
} satisfies Record<string, Fault>;

export type FaultName = keyof typeof FAULTS;

/** Starts the project's containers, and gives what the faults act on for each node. */
export async function startTargets(project: ComposeProject): Promise<(node: number) => Target> {
  project.files.push('test/chaos/separate-networks.yml');
  // A keeper would mend the damage that the test must find, if a fault ever leaves any.
  project.env.RDCDS_KEEPER = '0';
  // With two nodes out, only secrecy 0 is possible.
  const lowerSecrecy = `sh /opt/rdcds/compose-admin.sh &&
    sed -i 's/"minSecrecy": 1/"minSecrecy": 0/' /cluster/clients/s3-gateway.json`;
  await project.compose(['run', '--rm', '-T', '--entrypoint', 'sh', 'admin', '-c', lowerSecrecy]);
  const environment = await new DockerComposeEnvironment(REPOSITORY, project.files)
    .withProjectName(project.name)
    .withEnvironment(project.env)
    .withDefaultWaitStrategy(Wait.forLogMessage(/"msg":"listening"/))
    .withWaitStrategy('s3-1', Wait.forHttp('/_rdcds/health', 7100))
    .withStartupTimeout(120_000)
    .up();
  const client = await getContainerRuntimeClient();

  return (node) => {
    const id = environment.getContainer(`node-${node}-1`).getId();
    const linkTo = (name: string): Link => {
      const network = client.network.getById(`${project.name}_${name}`);
      return {
        cut: () => network.disconnect({ Container: id }),
        join: () => network.connect({ Container: id, EndpointConfig: { Aliases: [`node-${node}`] } }),
      };
    };
    return {
      container: client.container.getById(id),
      peers: linkTo('default'),
      clients: linkTo(`edge-${node}`),
    };
  };
}
