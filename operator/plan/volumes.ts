import { claimName } from '../resource/names.ts';
import { stall, step, type Rule } from './step.ts';

export const growVolumes: Rule = (view) => {
  const { size } = view.cluster.spec.storage;
  const slots = view.slots.filter((slot) => view.wanted(slot));
  const slot = slots.find(({ volume }) => volume?.growth === 'due');
  if (slot) return step('GrowingVolume', `Growing ${claimName(slot.name)} to ${size}`, { kind: 'grow-volume', slot });
  for (const { name, volume } of slots) {
    if (typeof volume?.growth !== 'object') continue;
    const wayOut = 'Delete the claim to have its member rebuilt on a larger one';
    return stall('VolumeCannotGrow', `${claimName(name)} cannot grow to ${size}: ${volume.growth.refusal}. ${wayOut}`);
  }
  return undefined;
};

/** Ownership, and not a finalizer, carries out `whenDeleted`: a deletion then needs no operator. */
export const setOwners: Rule = ({ cluster, slots, observation: { secrets } }) => {
  const owned = cluster.spec.storage.whenDeleted === 'Delete';
  const claims = slots.flatMap(({ volume }) => (volume && !volume.terminating ? [volume.metadata] : []));
  const metadata = [...claims, ...secrets.generated].find(
    ({ ownerReferences = [] }) => ownerReferences.some(({ uid }) => uid === cluster.metadata.uid) !== owned,
  );
  if (!metadata) return undefined;
  const message = `Marking ${metadata.name} to be ${owned ? 'deleted with' : 'kept after'} this resource`;
  const of = claims.includes(metadata) ? 'PersistentVolumeClaim' : 'Secret';
  return step('Configuring', message, { kind: 'set-owner', of, metadata, owned });
};
