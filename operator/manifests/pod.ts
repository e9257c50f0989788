import type { V1Container, V1PodSpec } from '@kubernetes/client-node';
import type { Wire } from '../kubernetes/objects.ts';
import type { Spec } from '../resource/spec.ts';

/** 1000 is the image's user. */
const SECURITY_CONTEXT = {
  runAsNonRoot: true,
  runAsUser: 1000,
  runAsGroup: 1000,
  fsGroup: 1000,
  fsGroupChangePolicy: 'OnRootMismatch',
  seccompProfile: { type: 'RuntimeDefault' },
};

/** What the pods of members and of Jobs have in common. */
export function basePod({ pod, imagePullSecrets }: Spec): Omit<Wire<V1PodSpec>, 'containers'> {
  return {
    // A Service named firkin would otherwise set FIRKIN_PORT to a URL.
    enableServiceLinks: false,
    automountServiceAccountToken: false,
    imagePullSecrets,
    nodeSelector: pod.nodeSelector,
    tolerations: pod.tolerations,
    priorityClassName: pod.priorityClassName,
    securityContext: pod.securityContext ?? SECURITY_CONTEXT,
  };
}

export function baseContainer({ image, imagePullPolicy }: Spec, defaultImage: string): Omit<V1Container, 'name'> {
  return {
    image: image ?? defaultImage,
    imagePullPolicy,
    // The last lines of the log then reach the resource's status when the program cannot start.
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
  };
}
