import { withAdmin, type AdminClient } from '../server/admin/client.ts';
import type { KubernetesApi } from './kubernetes/api.ts';
import type { Kind, ObjectName } from './kubernetes/objects.ts';
import { referenceTo } from './manifests/metadata.ts';
import { newPasswordSecret } from './manifests/secret.ts';
import type { Slot } from './observe/observation.ts';
import type { Action } from './plan/step.ts';
import type { FirkinCluster } from './resource/cluster.ts';
import { claimName, CLIENT_PORT, poolName } from './resource/names.ts';

function seen<T>(value: T | undefined): T {
  if (value === undefined) throw new Error('invariant broken: a step names only what was observed');
  return value;
}

/** Carries out one action, and decides nothing. */
export async function act(
  api: KubernetesApi,
  cluster: FirkinCluster,
  password: string | undefined,
  action: Action,
): Promise<unknown> {
  const named = (kind: Kind, name: string): ObjectName => ({ kind, namespace: cluster.metadata.namespace, name });
  const claimOf = (slot: Slot): ObjectName => named('PersistentVolumeClaim', claimName(slot.name));
  const tell = (slot: Slot, command: (client: AdminClient) => Promise<unknown>): Promise<unknown> =>
    withAdmin({ host: seen(slot.pod?.ip), port: CLIENT_PORT, password }, command);

  switch (action.kind) {
    case 'create-secret':
      return api.create(newPasswordSecret(cluster));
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
  }
}
