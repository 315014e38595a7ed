import { ofKind } from '../manifests.js';
import { TEST_IMAGE } from './compose-project.js';

const NAMESPACE = 'rdcds';

/** The Compose service that runs a pod's one container as the kubelet would. */
export function serviceOf(pod) {
  const [container] = pod.containers;
  const { runAsUser, runAsGroup, fsGroup } = pod.securityContext;
  const { readOnlyRootFilesystem, allowPrivilegeEscalation, capabilities } = container.securityContext;
  return {
    image: TEST_IMAGE,
    pull_policy: 'never',
    entrypoint: container.command,
    command: container.args ?? [],
    environment: Object.fromEntries((container.env ?? []).map(({ name, value }) => [name, value])),
    user: `${runAsUser}:${runAsGroup}`,
    group_add: [String(fsGroup)],
    read_only: readOnlyRootFilesystem,
    cap_drop: capabilities.drop,
    security_opt: [`no-new-privileges:${!allowPrivilegeEscalation}`],
    mem_limit: container.resources?.limits.memory.replace(/i$/, ''),
    healthcheck: { disable: true },
    volumes: container.volumeMounts.map(({ name, mountPath, readOnly }) => {
      const volume = volumeName(pod.volumes.find((candidate) => candidate.name === name));
      return `${volume}:${mountPath}:${readOnly ? 'ro' : 'rw'}`;
    }),
  };
}

/** The name that the headless Service gives the pod of a StatefulSet. */
export function dnsNameOf({ metadata, spec }): string {
  const service = ofKind('Service').find((candidate) => candidate.metadata.name === spec.serviceName);
  return `${metadata.name}-0.${service.metadata.name}.${NAMESPACE}.svc`;
}

export function volumeName({ secret, persistentVolumeClaim }): string {
  return secret ? `secret-${secret.secretName}` : `claim-${persistentVolumeClaim.claimName}`;
}

/**
 * Shell commands for root that lay out a pod's volumes under /volumes as the kubelet does: owned by root
 * and the pod's group, with a Secret's files behind links. Those come from the folder of its name in /secrets.
 */
export function layOutVolumes({ volumes, securityContext }): string[] {
  return volumes.flatMap((volume) => [
    `cd /volumes/${volumeName(volume)}`,
    ...(volume.secret
      ? [
          `cp -r /secrets/${volume.secret.secretName} ..first && chmod ${volume.secret.defaultMode.toString(8)} ..first/*`,
          'chmod 755 . ..first && ln -s ..first ..data && ln -s ..data/* .',
        ]
      : ['mkdir lost+found && chmod 2775 .']),
    `chown -R 0:${securityContext.fsGroup} .`,
  ]);
}
