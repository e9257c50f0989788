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
export type CompactionRun = z.output<typeof run>;

/** A time as Kubernetes writes it, in whole seconds. */
export function timestamp(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/\.\d+Z$/, 'Z');
}
