import { backUp } from './backup.ts';
import { renewCertificates } from './certificates.ts';
import { compact } from './compaction.ts';
import { formCluster } from './formation.ts';
import { outage, reportMembers } from './health.ts';
import { evacuateLeaders, placeLeaders } from './leadership.ts';
import { addMembers, removeDeadMembers, removeHealthyMembers } from './membership.ts';
import { mendObjects } from './objects.ts';
import { rotatePassword } from './passwords.ts';
import { addPods, retire } from './pods.ts';
import { restore } from './restore.ts';
import { restartHealthyPods, restartSickPods } from './rollout.ts';
import { createSecrets } from './secrets.ts';
import type { Rule, Step, Wait } from './step.ts';
import type { View } from './view.ts';
import { growVolumes, setOwners } from './volumes.ts';

/** These leave a cluster ready. They come first all the same: with expired certificates every other step would fail. */
const CREDENTIALS: readonly Rule[] = [renewCertificates, rotatePassword('admin'), rotatePassword('default')];

/** What a cluster needs in order to be ready, most urgent first. */
const ESSENTIALS: readonly Rule[] = [
  outage,
  createSecrets,
  mendObjects,
  restore,
  setOwners,
  growVolumes,
  evacuateLeaders,
  retire,
  addPods,
  restartSickPods,
  formCluster,
  removeDeadMembers,
  addMembers,
  removeHealthyMembers,
  restartHealthyPods,
  reportMembers,
];

/** What a ready cluster does besides. */
const UPKEEP: readonly Rule[] = [placeLeaders, compact, backUp];

export interface Plan {
  /** The one thing to do now. */
  readonly step: Step | undefined;
  /** What keeps the cluster from being ready, most urgent first. */
  readonly unmet: readonly (Step | Wait)[];
  readonly waits: readonly Wait[];
}

/** A pure function of what was observed: the operator remembers nothing from one step to the next. */
export function plan(view: View): Plan {
  const run = (rules: readonly Rule[]): (Step | Wait)[] => rules.flatMap((rule) => rule(view) ?? []);
  const unmet = run(ESSENTIALS);
  const findings = [...run(CREDENTIALS), ...unmet, ...run(UPKEEP)];
  return {
    step: view.cluster.spec.paused ? undefined : findings.find((finding) => 'action' in finding),
    unmet,
    waits: findings.filter((finding) => 'stalled' in finding),
  };
}
