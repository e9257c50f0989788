import { z } from 'zod';
import { rules, type Rule } from './fields.ts';
import { GROUP, KIND, PLURAL, VERSION } from './names.ts';
import { specSchema } from './spec.ts';
import { statusSchema } from './status.ts';

/** A StatefulSet's pods fail to start if its name is over 52 characters, and one of ours ends in `-read`. */
const MAX_NAME_LENGTH = 47;

/** The part of OpenAPI that the resource's schema uses. */
export interface OpenApiSchema {
  readonly type?: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly enum?: readonly string[];
  readonly minimum?: number;
  readonly maximum?: number;
  readonly properties?: Readonly<Record<string, OpenApiSchema>>;
  readonly items?: OpenApiSchema;
  readonly additionalProperties?: OpenApiSchema;
  readonly 'x-kubernetes-validations'?: readonly Rule[];
}

/** CEL that holds if `member` names one of the voters' pods. There are at most nine, so an ordinal is one digit. */
function isVoter(member: string): string {
  const name = 'self.metadata.name';
  return (
    `${member}.matches('-[0-8]$') && ${member}.startsWith(${name}) && size(${member}) == size(${name}) + 2 && ` +
    `int(${member}.substring(size(${member}) - 1)) < self.spec.members`
  );
}

const resourceSchema = z
  .object({
    apiVersion: z.string().optional(),
    kind: z.string().optional(),
    metadata: z.object({ name: z.string().max(253).optional() }).optional(),
    spec: specSchema.prefault({}),
    status: statusSchema.optional(),
  })
  .describe('A Firkin database: members that speak the Redis protocol and replicate each shard with Raft.')
  .meta(
    rules(
      {
        rule: `size(self.metadata.name) <= ${MAX_NAME_LENGTH}`,
        message: `the name may have at most ${MAX_NAME_LENGTH} characters, to leave room for those of the pods`,
      },
      {
        rule: "self.metadata.name.matches('^[a-z][-a-z0-9]*$')",
        message: 'the name must start with a letter and hold no dot, as it also names a Service',
      },
      {
        rule: "!self.metadata.name.matches('-(read|peers)$')",
        message: "the name must not end in -read or -peers, which would clash with another cluster's Services",
      },
      {
        rule: `!has(self.spec.leadership.preferredMember) || ${isVoter('self.spec.leadership.preferredMember')}`,
        message: 'preferredMember must be a member: NAME-N, with N below spec.members',
        fieldPath: '.spec.leadership.preferredMember',
      },
      {
        rule: `self.spec.leadership.pins.all(pin, ${isVoter('pin.member')})`,
        message: 'each pin must name a member: NAME-N, with N below spec.members',
        fieldPath: '.spec.leadership.pins',
      },
      {
        rule: '!has(self.spec.restore) || has(oldSelf.spec.restore) || !has(oldSelf.status) || !has(oldSelf.status.clusterId)',
        message:
          'a backup is restored only into a new cluster; give it another name, or delete this one with its volumes',
        fieldPath: '.spec.restore',
      },
    ),
  );

/** The resource's schema in the dialect of OpenAPI that Kubernetes calls structural. */
export function openApiSchema(): OpenApiSchema {
  return z.toJSONSchema(resourceSchema, {
    target: 'openapi-3.0',
    io: 'input',
    override: ({ jsonSchema }) => {
      if (jsonSchema['x-kubernetes-int-or-string'] === true) delete jsonSchema.anyOf;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (JSON.stringify(jsonSchema.additionalProperties) === '{}') {
        delete jsonSchema.additionalProperties;
        jsonSchema['x-kubernetes-preserve-unknown-fields'] = true;
      }
    },
  }) as OpenApiSchema;
}

export function customResourceDefinition(): object {
  const ready = '.status.conditions[?(@.type=="Ready")]';
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: {
      name: `${PLURAL}.${GROUP}`,
      // Deleting the definition would delete every cluster.
      annotations: { 'helm.sh/resource-policy': 'keep' },
    },
    spec: {
      group: GROUP,
      names: { kind: KIND, plural: PLURAL, singular: KIND.toLowerCase(), shortNames: ['firkin'] },
      scope: 'Namespaced',
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: {
            status: {},
            scale: {
              specReplicasPath: '.spec.members',
              statusReplicasPath: '.status.members',
              labelSelectorPath: '.status.selector',
            },
          },
          additionalPrinterColumns: [
            { name: 'Ready', type: 'string', jsonPath: `${ready}.status` },
            { name: 'State', type: 'string', jsonPath: `${ready}.reason` },
            { name: 'Members', type: 'integer', jsonPath: '.spec.members' },
            { name: 'Healthy', type: 'integer', jsonPath: '.status.readyMembers' },
            { name: 'Leader', type: 'string', jsonPath: '.status.leader' },
            { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
            { name: 'Shards', type: 'integer', jsonPath: '.spec.shards', priority: 1 },
            { name: 'Message', type: 'string', jsonPath: `${ready}.message`, priority: 1 },
          ],
          schema: { openAPIV3Schema: openApiSchema() },
        },
      ],
    },
  };
}
