import { z } from 'zod';

const time = z.string().meta({ format: 'date-time' });
const count = z.int().min(0);

const condition = z.object({
  type: z.string().describe('Ready, Available, Progressing or Stalled.'),
  status: z.enum(['True', 'False']).describe('Whether the condition holds.'),
  reason: z.string().describe('Why, in one word.'),
  message: z.string().describe('Why, and what to do about it if anything.'),
  observedGeneration: count.describe('The generation of the spec that this was judged against.'),
  lastTransitionTime: time.describe('When status last changed.'),
});

const pod = z.object({
  name: z.string().describe('The name of the pod.'),
  id: z.string().optional().describe("The member's ID, if it answers."),
  role: z
    .enum(['Voter', 'Learner', 'ReadReplica', 'Blank', 'Joining', 'Removed', 'Foreign', 'Unknown'])
    .describe('Its part in the cluster. Unknown if it does not answer, or if no leader can vouch for it.'),
  healthy: z.boolean().describe('Whether it serves clients and has caught up in every shard.'),
  leads: z.array(count).describe('The shards that it leads.'),
  version: z.string().optional().describe('The version of Firkin that it runs.'),
});

const run = z.object({
  trigger: z.enum(['Request', 'Schedule', 'DeadRatio']).describe('What started the run.'),
  request: z.string().optional().describe('The value of spec.compaction.request that it answers.'),
  startedAt: time.describe('When it started.'),
  done: z.array(z.string()).describe('The pods that have finished, in order.'),
  reclaimedBytes: count.describe('The bytes that those pods reclaimed.'),
  finishedAt: time.optional().describe('When it ended. Absent while it runs.'),
  current: z
    .object({
      pod: z.string().describe('The name of the pod.'),
      id: z.string().describe("The member's ID."),
      percent: count.describe('How far it has come.'),
      runsBefore: z.array(count).describe("Each shard's count of completed runs when it began."),
      reclaimedBytesBefore: count.describe('Its count of reclaimed bytes when it began.'),
    })
    .optional()
    .describe('The member that compacts now.'),
});

const compaction = z.object({
  completedRequest: z.string().optional().describe('The last spec.compaction.request that all members carried out.'),
  run: run.optional().describe('The run under way, or else the last one.'),
});

const backup = z.object({
  completedRequest: z.string().optional().describe('The last spec.backup.request that was carried out.'),
  lastSuccess: z
    .object({
      id: z.string().describe('The ID of the backup, for spec.restore.backup.'),
      time: time.describe('The instant that it shows.'),
      pod: z.string().describe('The member that it was taken from.'),
      sizeBytes: count.describe('Its size.'),
      uploadedBytes: count.describe('The part of it that the destination did not have yet.'),
      warning: z.string().optional().describe('Why old backups could not be deleted afterwards.'),
    })
    .optional()
    .describe('The last backup that succeeded.'),
  lastFailure: z
    .object({ time: time.describe('When it was seen to fail.'), message: z.string().describe('The cause.') })
    .optional()
    .describe('The last backup that failed.'),
  failures: count.describe('The number of backups that have failed since the last success.'),
  lastJob: z
    .object({
      uid: z.string().describe("The Job's UID."),
      createdAt: time.describe('When it was created.'),
      generation: count.describe('The generation of the spec that it was made from.'),
    })
    .describe('The last Job whose outcome is recorded here.'),
});

const auth = z.object({
  secretVersion: z
    .string()
    .optional()
    .describe("The last resourceVersion of the applications' Secret whose passwords every member accepted."),
  adminSecretVersion: z.string().optional().describe("The same for the admin's Secret."),
});

const tls = z.object({
  certificateExpiresAt: time.describe("When the members' certificates expire. They are renewed well before."),
  authorityExpiresAt: time.describe('The same for the CA.'),
  switchAt: time.optional().describe('While a new CA waits in NAME-ca: the time from which members will use it.'),
  renewed: z
    .object({
      certificate: z
        .string()
        .optional()
        .describe('The last spec.tls.renew.certificate that every member has taken up.'),
      authority: z.string().optional().describe('The last spec.tls.renew.authority whose old CA no member trusts.'),
    })
    .describe('The renewals that have been carried out.'),
});

export const statusSchema = z
  .object({
    observedGeneration: count.describe('The generation of the spec that the operator last saw.'),
    clusterId: z.string().describe('The ID of the cluster. Once it is set, no other cluster is started in its place.'),
    members: count.describe('The number of voters.'),
    readyMembers: count.describe('The number of healthy voters.'),
    readyReadReplicas: count.describe('The number of healthy read replicas.'),
    leader: z.string().describe('The pods that lead a shard, with commas between them.'),
    selector: z.string().describe("The label selector of the voters' pods."),
    pods: z.array(pod).describe('Each pod, and the member in it.'),
    compaction: compaction.describe('The progress of compaction.'),
    backup: backup.describe('The outcome of backups.'),
    restoredBackup: z.string().describe('The ID of the backup that the cluster was started from.'),
    auth: auth.describe('The progress of a change of password.'),
    tls: tls.describe('The certificates that the operator issues.'),
    conditions: z
      .array(condition)
      .describe('The state of the cluster in brief.')
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] }),
  })
  .partial()
  .describe('The cluster as the operator last saw it.');

export type Status = z.output<typeof statusSchema>;
export type Condition = z.output<typeof condition>;
export type Role = z.output<typeof pod>['role'];
export type Compaction = z.output<typeof compaction>;
export type BackupStatus = z.output<typeof backup>;
export type CompactionRun = z.output<typeof run>;

/** A time as Kubernetes writes it, in whole seconds. */
export function timestamp(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/\.\d+Z$/, 'Z');
}
