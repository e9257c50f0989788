import { names, stall, step, wait, type Rule } from './step.ts';

/**
 * Starts the cluster, once. The status may be lost with the resource, so the proof that there is no cluster yet is that
 * every pod that is wanted, and every volume that exists, has just answered that it is blank. Silence proves nothing.
 */
export const formCluster: Rule = (view) => {
  if (view.clusterId !== undefined) return undefined;
  const slots = view.slots.filter((slot) => view.wanted(slot) || slot.volume || slot.pod);
  const formed = slots.filter(({ member }) => member?.clusterId);
  if (new Set(formed.map(({ member }) => member?.clusterId)).size > 1) {
    return stall(
      'ForeignVolume',
      `${names(formed)} hold data of different clusters. Delete the claims and pods that do not belong`,
    );
  }
  const unproven = slots.filter(
    ({ member, pod, volume }) => member?.state !== 'blank' || pod?.terminating || volume?.terminating,
  );
  if (unproven.length > 0) {
    return wait(
      'Forming',
      `Waiting for ${names(unproven)}: a cluster is started only when every volume is known to be empty`,
    );
  }
  const [slot] = slots;
  return step('Forming', `Starting a new cluster on ${slot.name}`, { kind: 'init', slot });
};
