import type { AdminClient } from '../server/admin/client.ts';
import type { KubernetesApi } from './kubernetes/api.ts';
import type { Kind, ObjectName } from './kubernetes/objects.ts';
import { restoreClaim } from './manifests/claim.ts';
import { backupJob, restoreJob, type JobContext } from './manifests/jobs.ts';
import { referenceTo } from './manifests/metadata.ts';
import { Members } from './members.ts';
import type { Slot } from './observe/observation.ts';
import type { Action } from './plan/step.ts';
import { claimName, jobName, poolName, RESTORE_ANNOTATION } from './resource/names.ts';
import type { Keyring } from './secrets/keyring.ts';
import { writeSecret } from './secrets/write.ts';

export interface ActionContext extends JobContext {
  readonly keyring: Keyring;
}

function seen<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('invariant broken: a step names only what was observed');
  return value;
}

/** Carries out one action, and decides nothing. */
export async function act(api: KubernetesApi, context: ActionContext, action: Action): Promise<unknown> {
  const { cluster, keyring, nowMs } = context;
  const named = (kind: Kind, name: string): ObjectName => ({ kind, namespace: cluster.metadata.namespace, name });
  const claimOf = (slot: Slot): ObjectName => named('PersistentVolumeClaim', claimName(slot.name));
  const tell = (slot: Slot, command: (client: AdminClient) => Promise<unknown>): Promise<unknown> =>
    new Members(cluster.metadata, keyring).run(seen(slot.pod?.ip), command);

  switch (action.kind) {
    case 'apply':
      return api.apply(action.manifest);
    case 'delete-object':
      return api.delete(action.object, action.uid, action.keepPods ? 'Orphan' : 'Background');
    case 'scale':
      return api.merge(named('StatefulSet', poolName(cluster.metadata, action.pool)), {
        spec: { replicas: action.replicas },
      });
    case 'delete-pod':
      return api.delete(named('Pod', action.slot.name), seen(action.slot.pod).uid);
    case 'delete-volume':
      return api.delete(claimOf(action.slot), seen(action.slot.volume).metadata.uid);
    case 'grow-volume':
      return api.merge(claimOf(action.slot), {
        spec: { resources: { requests: { storage: cluster.spec.storage.size } } },
      });
    case 'set-owner': {
      const { name, resourceVersion, ownerReferences = [] } = action.metadata;
      const others = ownerReferences.filter(({ uid }) => uid !== cluster.metadata.uid);
      const owners = action.owned ? [...others, referenceTo(cluster)] : others;
      return api.merge(named(action.of, name), { metadata: { resourceVersion, ownerReferences: owners } });
    }
    case 'create-claim':
      return api.create(restoreClaim(cluster, action.slot.name));
    case 'start-restore':
      return api.create(restoreJob(context, seen(cluster.spec.restore), action.slot.name));
    case 'finish-restore': {
      const { resourceVersion } = seen(action.slot.volume).metadata;
      const annotations = { [RESTORE_ANNOTATION]: action.id };
      return api.merge(claimOf(action.slot), { metadata: { resourceVersion, annotations } });
    }
    case 'start-backup':
      return api.create(backupJob(context, seen(cluster.spec.backup), action.slot.name));
    case 'delete-job':
      // The Job then keeps its name until its pod has gone.
      return api.delete(named('Job', jobName(cluster.metadata, action.task)), action.uid, 'Foreground');
    case 'record-backup':
      return undefined;
    case 'init':
      return tell(action.slot, (client) => client.init());
    case 'add-member':
      return tell(action.via, (client) => client.addMember(action.slot.address, action.role));
    case 'remove-member':
      return tell(action.via, (client) => client.remove(action.id));
    case 'transfer': {
      const { id } = seen(action.to.member);
      return tell(action.to, async (client) => {
        for (const shard of action.shards) await client.transfer(id, shard);
      });
    }
    case 'compact':
      return action.slot && tell(action.slot, (client) => client.compact());
    default:
      return writeSecret(api, cluster, keyring, action, nowMs);
  }
}
