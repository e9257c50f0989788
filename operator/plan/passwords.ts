import type { ObservedPasswords } from '../observe/observation.ts';
import type { User } from '../resource/names.ts';
import type { Status } from '../resource/status.ts';
import { behind, ownsFiles, unusable } from './secrets.ts';
import { names, step, wait, type Rule } from './step.ts';
import type { View } from './view.ts';

const REASON = 'RotatingPassword';

/** Add the new one, see that every member accepts it, wait out the grace, and only then drop the old one. */
export function rotatePassword(user: User): Rule {
  return (view) => {
    if (!ownsFiles(view)) return undefined;
    const { nowMs, secrets } = view.observation;
    const { secretName, changed, states } = secrets.passwords[user];
    if (changed)
      return step(REASON, `Giving the members the password in ${secretName}`, { kind: 'add-password', user });

    const replacedByMs = nowMs - view.cluster.spec.auth.graceSeconds * 1000;
    if (states.some((state) => typeof state === 'number' && state <= replacedByMs))
      return step(REASON, `Dropping an old password of the user ${user}`, {
        kind: 'drop-password',
        user,
        replacedByMs,
      });

    if (!states.includes('new') && !states.includes('old')) return unusable(view, user);
    const slow = behind(view, ({ refuses }) => !refuses.includes(user));
    if (slow.length > 0) return wait(REASON, `Waiting for ${names(slow)} to accept the password in ${secretName}`);
    return step(REASON, `The members accept the password in ${secretName}`, { kind: 'confirm-password', user });
  };
}

export function authStatus({ cluster, observation }: View): Status['auth'] {
  const accepted = ({ version, problem, changed, states }: ObservedPasswords): string | undefined =>
    problem !== undefined || changed || states.includes('new') ? undefined : version;
  const { passwords } = observation.secrets;
  return {
    secretVersion: accepted(passwords.default) ?? cluster.status.auth?.secretVersion,
    adminSecretVersion: accepted(passwords.admin) ?? cluster.status.auth?.adminSecretVersion,
  };
}
