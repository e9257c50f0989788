import type { Slot } from '../observe/observation.ts';
import { secretName, USERS, type User } from '../resource/names.ts';
import { stall, step, type Rule, type Wait } from './step.ts';
import type { View } from './view.ts';

/** A pod this young may have mounted the Secret before its last change, and be about to start with that. */
const STARTING_MS = 120_000;

/**
 * The pods that are not known to have taken up a change of the members' Secret. One that is down is passed over, so
 * that it holds up no rotation: its kubelet brings it up to date, and the operator never needs more than that.
 */
export function behind(view: View, hasIt: (slot: Slot) => boolean): Slot[] {
  return view.slots.filter((slot) => {
    if (!slot.pod) return false;
    if (slot.member) return !hasIt(slot);
    return !view.down(slot) || view.observation.nowMs - slot.pod.createdMs < STARTING_MS;
  });
}

export function unusable(view: View, user: User): Wait | undefined {
  const { secretName: name, problem } = view.observation.secrets.passwords[user];
  return problem === undefined ? undefined : stall('InvalidSecret', `The Secret ${name} ${problem}`);
}

/** Whether the operator may change the members' files. */
export function ownsFiles({ observation: { secrets } }: View): boolean {
  return secrets.hasMemberFiles && secrets.foreign === undefined;
}

/** Makes what is missing of the Secrets that members need in order to start. A Secret that the spec names is never made. */
export const createSecrets: Rule = (view) => {
  const { metadata, spec } = view.cluster;
  const { passwords, certificates, foreign, hasMemberFiles, clientTlsProblem } = view.observation.secrets;
  const given = { default: spec.auth.secretName, admin: spec.auth.adminSecretName };
  const user = USERS.find((candidate) => given[candidate] === undefined && passwords[candidate].version === undefined);
  if (user)
    return step('Configuring', `Creating the Secret ${passwords[user].secretName}`, {
      kind: 'generate-password',
      user,
    });
  if (foreign !== undefined)
    return stall('ObjectRefused', `The Secret ${foreign} cannot be applied: it exists, and belongs to something else`);
  if (!certificates.authority) {
    const message = `Creating a CA in the Secret ${secretName(metadata, 'authority')}`;
    return step('Configuring', message, { kind: 'create-authority' });
  }
  if (!hasMemberFiles) {
    const confirmed = view.slots.every(({ pod }) => !pod);
    const message = `Creating the Secret ${secretName(metadata, 'members')}`;
    return (
      unusable(view, 'default') ??
      unusable(view, 'admin') ??
      step('Configuring', message, { kind: 'create-member-files', confirmed })
    );
  }
  if (clientTlsProblem === undefined) return undefined;
  return stall('InvalidSecret', `The Secret ${spec.tls.secretName ?? ''} ${clientTlsProblem}`);
};
