import { restore } from './restore.ts';
import { names, stall, step, wait, type Rule } from './step.ts';

/**
 * Starts the cluster, once. The status may be lost with the resource, so the proof that there is no cluster yet is that
 * every pod that is wanted, and every volume that exists, has just answered that it is blank. Silence proves nothing.
 */
export const formCluster: Rule = (view) => {
  if (view.clusterId !== undefined || restore(view)) return undefined;
  const slots = view.slots.filter((slot) => view.wanted(slot) || slot.volume || slot.pod);
  const formed = slots.filter(({ member }) => member?.clusterId);
  if (new Set(formed.map(({ member }) => member?.clusterId)).size > 1) {
    return stall(
      'ForeignVolume',
      `${names(formed)} hold data of different clusters. Delete the claims and pods that do not belong`,
    );
  }
  const doomed = slots.find(
    ({ member, pod, volume }) => member?.state === 'blank' && volume?.terminating && !pod?.terminating,
  );
  if (doomed) return step('Forming', `Restarting ${doomed.name} on a new volume`, { kind: 'delete-pod', slot: doomed });
  const unproven = slots.filter(({ member, pod }) => member?.state !== 'blank' || pod?.terminating);
  if (unproven.length > 0) {
    return wait(
      'Forming',
      `Waiting for ${names(unproven)}: a cluster is started only when every volume is known to be empty`,
    );
  }
  if (view.cluster.spec.restore) {
    const wayOut =
      'Delete this resource and its claims and apply it again, or remove spec.restore for an empty cluster';
    return stall(
      'RestoreFailed',
      `Every volume is empty, and a backup is restored only where there is none. ${wayOut}`,
    );
  }
  const [slot] = slots;
  return step('Forming', `Starting a new cluster on ${slot.name}`, { kind: 'init', slot });
};
