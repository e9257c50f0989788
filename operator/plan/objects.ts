import { nameOf } from '../kubernetes/objects.ts';
import type { Drift } from '../observe/observation.ts';
import { restore } from './restore.ts';
import { stall, step, wait, type Rule, type Step, type Wait } from './step.ts';

function mend(drift: Drift): Step | Wait {
  const { manifest } = drift;
  const title = `${manifest.kind} ${manifest.metadata.name}`;
  switch (drift.state) {
    case 'missing':
      return step('Configuring', `Creating the ${title}`, { kind: 'apply', manifest });
    case 'stale':
      return step('Configuring', `Updating the ${title}`, { kind: 'apply', manifest });
    case 'unneeded':
    case 'outgrown': {
      const keepPods = drift.state === 'outgrown';
      const message = keepPods
        ? `Replacing the ${title} for its new volume template; its pods stay`
        : `Deleting the ${title}`;
      return step('Configuring', message, {
        kind: 'delete-object',
        object: nameOf(manifest),
        uid: drift.uid,
        keepPods,
      });
    }
    case 'terminating':
      return wait('Configuring', `Waiting for the old ${title} to go`);
    case 'refused':
      return stall('ObjectRefused', `The ${title} cannot be applied: ${drift.problem}`);
  }
}

export const mendObjects: Rule = (view) => {
  const { drifts, secrets } = view.observation;
  // No pod may take a volume that is being restored, and none could start without its Secrets.
  const early = restore(view) !== undefined || !secrets.hasMemberFiles || secrets.clientTlsProblem !== undefined;
  const remedies = drifts.filter(({ manifest }) => !early || manifest.kind !== 'StatefulSet').map(mend);
  return remedies.find((remedy) => 'action' in remedy) ?? remedies.at(0);
};
