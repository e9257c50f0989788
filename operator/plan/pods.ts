import { replicasToRunAll } from '../observe/observation.ts';
import { wantedPods } from '../resource/cluster.ts';
import { claimName, poolName, POOLS } from '../resource/names.ts';
import { step, wait, type Rule } from './step.ts';

/** Without leaders nobody knows which volumes are needed, so all of them run. */
export const addPods: Rule = (view) => {
  const leaderless = view.groups.length === 0;
  if (!leaderless && !view.confirmed) return undefined;
  for (const pool of POOLS) {
    const set = view.observation.sets[pool];
    const replicas = leaderless ? replicasToRunAll(view.cluster, view.slots, pool) : wantedPods(view.cluster, pool);
    if (!set || set.replicas >= replicas) continue;
    const message = `Scaling ${poolName(view.cluster.metadata, pool)} to ${replicas} pods`;
    return step('AddingPod', message, { kind: 'scale', pool, replicas });
  }
  return undefined;
};

/** Takes away the pod and then the volume of a member that no group lists, so that neither is ever used again. */
export const retire: Rule = (view) => {
  if (!view.confirmed) return undefined;
  const unlisted = view.slots.filter((slot) => view.entriesAt(slot).length === 0 && view.role(slot) !== 'Foreign');
  for (const slot of unlisted) {
    const { name, pool, ordinal, pod, volume } = slot;
    const replicas = view.observation.sets[pool]?.replicas;
    if (replicas === undefined) continue;
    if (!view.wanted(slot) && ordinal === replicas - 1) {
      return step('RemovingPod', `Stopping ${name}, which is in no group`, { kind: 'scale', pool, replicas: ordinal });
    }
    // A StatefulSet would give a pod that it still runs the same claim again, so there the claim goes first.
    const spent = ordinal >= replicas ? !pod : view.wanted(slot) && view.role(slot) === 'Removed';
    if (spent && volume && !volume.terminating) {
      return step('RetiringVolume', `Deleting ${claimName(name)}, which is in no group`, {
        kind: 'delete-volume',
        slot,
      });
    }
    if (view.wanted(slot) && volume?.terminating && pod && !pod.terminating) {
      return step('ReplacingMember', `Restarting ${name} on a new volume`, { kind: 'delete-pod', slot });
    }
  }
  const stopping = unlisted.find((slot) => !view.wanted(slot) && (slot.pod?.terminating ?? slot.volume?.terminating));
  return stopping && wait('RemovingPod', `Waiting for ${stopping.name} and its volume to go`);
};
