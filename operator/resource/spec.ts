import { z } from 'zod';
import { backup, restore } from './backup-spec.ts';
import { intOrString, passedOn, request, resources, rules, schedule } from './fields.ts';
import { QUANTITY } from './quantity.ts';
import { auth, networkPolicy, tls } from './security-spec.ts';

const MAX_SHARDS = 64;

/** The server's settings that follow from the rest of the resource. */
const MANAGED_SETTINGS = [
  'admin-password-file',
  'advertise',
  'bind',
  'compaction-dead-ratio',
  'config',
  'data-dir',
  'http-port',
  'insecure-peers',
  'password-file',
  'peer-bind',
  'peer-ca-file',
  'peer-cert-file',
  'peer-key-file',
  'peer-port',
  'port',
  'shards',
  'tls-cert-file',
  'tls-client-ca-file',
  'tls-key-file',
  'tls-only',
  'tls-port',
];

const strings = z.record(z.string(), z.string());
const memberName = z.string().max(63);

const storage = z
  .object({
    size: z
      .string()
      .max(20)
      .regex(QUANTITY)
      .default('10Gi')
      .describe("The size of each member's volume. It can grow if the StorageClass allows that, and never shrinks.")
      .meta(
        rules({
          rule: '!quantity(self).isLessThan(quantity(oldSelf))',
          message: 'a volume cannot shrink',
        }),
      ),
    storageClassName: z
      .string()
      .max(253)
      .optional()
      .describe('The StorageClass of new volumes; by default, the default one. Existing volumes keep theirs.'),
    whenDeleted: z
      .enum(['Retain', 'Delete'])
      .default('Retain')
      .describe('What becomes of the volumes and the generated Secrets when this resource is deleted.'),
  })
  .describe("Each member's volume.");

const leadership = z
  .object({
    placement: z
      .enum(['Packed', 'Spread'])
      .default('Packed')
      .describe(
        'Packed keeps all leaders on one member, which suits plain clients and cross-shard commands. ' +
          'Spread shares them out evenly, which suits cluster-aware clients.',
      ),
    preferredMember: memberName
      .optional()
      .describe('The pod that leads whenever it is healthy: every shard if Packed, shard 0 if Spread.'),
    pins: z
      .array(
        z.object({
          shard: z
            .int()
            .min(0)
            .max(MAX_SHARDS - 1)
            .describe('The number of a shard, from 0.'),
          member: memberName.describe('The pod that leads it whenever it is healthy.'),
        }),
      )
      .max(MAX_SHARDS)
      .default([])
      .describe('Leaders of single shards. A pin overrides placement and preferredMember.')
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['shard'] }),
  })
  .describe('Where the leaders of the shards go. A failover never waits for this.');

const compaction = z
  .object({
    deadRatio: z
      .number()
      .min(0)
      .max(0.95)
      .default(0.5)
      .describe("Compact when this share of a member's bytes is dead, and at least 16 MiB. 0 turns that off."),
    schedule: schedule('Compact at these times'),
    request: request.describe(
      'Any new value compacts now. status.compaction.completedRequest echoes it when all members are done.',
    ),
  })
  .describe('When dead bytes are reclaimed. Members compact one at a time, the leader last.');

const service = z
  .object({
    type: z.enum(['ClusterIP', 'NodePort', 'LoadBalancer']).default('ClusterIP').describe('The type of the Services.'),
    annotations: strings.default({}).describe('Annotations of the Services, such as those for a load balancer.'),
  })
  .describe('The Services for clients: NAME for the voters, and NAME-read for the read replicas.');

const pod = z
  .object({
    labels: strings.default({}).describe('More labels for the pods. They reach no selector and no volume.'),
    annotations: strings.default({}).describe('Annotations of the pods. Change one to restart them all in turn.'),
    nodeSelector: strings.optional().describe('As in a pod.'),
    tolerations: z.array(passedOn).optional().describe('As in a pod.'),
    affinity: passedOn.optional().describe('As in a pod.'),
    topologySpreadConstraints: z
      .array(passedOn)
      .optional()
      .describe('As in a pod. By default members spread over nodes and zones as far as they can.'),
    priorityClassName: z.string().optional().describe('As in a pod.'),
    securityContext: passedOn
      .optional()
      .describe(
        'As in a pod. It replaces the default, which runs as user and group 1000 with the default seccomp profile.',
      ),
  })
  .describe('Additions to the pods, those of backups and restores too.');

export const specSchema = z
  .object({
    members: z
      .int()
      .min(1)
      .max(9)
      .default(3)
      .describe('The number of voters. Three survive the loss of one, five of two. kubectl scale sets this.'),
    readReplicas: z
      .int()
      .min(0)
      .max(16)
      .default(0)
      .describe('The number of non-voters behind the Service NAME-read. They serve READONLY connections.'),
    shards: z
      .int()
      .min(1)
      .max(MAX_SHARDS)
      .default(4)
      .describe('The number of shards, each with its own Raft group. It cannot change.')
      .meta(rules({ rule: 'self == oldSelf', message: 'shards cannot change once the cluster exists' })),
    image: z.string().min(1).optional().describe("The members' image; by default, the operator's own."),
    imagePullPolicy: z.enum(['Always', 'IfNotPresent', 'Never']).default('IfNotPresent').describe('As in a container.'),
    imagePullSecrets: z
      .array(z.object({ name: z.string().describe('The name of a Secret in this namespace.') }))
      .optional()
      .describe('As in a pod.'),
    resources: resources
      .default({ requests: { cpu: '100m', memory: '1Gi' }, limits: { memory: '1Gi' } })
      .describe('Of each member. It plans its memory by the limit, or else by the request: at least 256Mi.'),
    settings: z
      .record(z.string(), z.union([z.int(), z.string()]).meta(intOrString))
      .default({})
      .describe('Settings of the server, by the names of their flags, such as sync or segment-bytes.')
      .meta({
        maxProperties: 64,
        ...rules(
          {
            rule: "self.all(name, name.matches('^[a-z][a-z0-9-]*$'))",
            message: 'a setting is named as its flag is, without the leading dashes, such as segment-bytes',
          },
          {
            rule: `${JSON.stringify(MANAGED_SETTINGS)}.all(name, !(name in self))`,
            message: `the operator itself sets ${MANAGED_SETTINGS.join(', ')}`,
          },
        ),
      }),
    storage: storage.prefault({}),
    leadership: leadership.prefault({}),
    compaction: compaction.prefault({}),
    auth: auth.prefault({}),
    tls: tls.prefault({}),
    networkPolicy: networkPolicy.prefault({}),
    backup: backup.optional(),
    restore: restore.optional(),
    service: service.prefault({}),
    pod: pod.prefault({}),
    paused: z.boolean().default(false).describe('While true, the operator changes nothing and only keeps the status.'),
  })
  .describe('The cluster that is wanted.')
  .meta(
    rules({
      // The default of spec is checked before its own fields get theirs.
      rule: '!has(self.leadership) || self.leadership.pins.all(pin, pin.shard < self.shards)',
      message: 'a pin names a shard that does not exist; shards count from 0',
      fieldPath: '.leadership.pins',
    }),
  );

export type Spec = z.output<typeof specSchema>;
