import { z } from 'zod';
import { objectName, passedOn, request, rules } from './fields.ts';

const DAY_SECONDS = 86_400;
const grace = z
  .int()
  .min(0)
  .max(30 * DAY_SECONDS);

export const auth = z
  .object({
    secretName: objectName
      .optional()
      .describe('Your own Secret with the key password, for applications; by default NAME-auth, which is generated.'),
    adminSecretName: objectName
      .optional()
      .describe('The same for the user admin; by default NAME-admin, which is generated.'),
    graceSeconds: grace
      .default(DAY_SECONDS)
      .describe('How long an old password still works after every member has accepted the new one.'),
  })
  .describe('The passwords. To change one, change its Secret: no pod restarts.')
  .meta(
    rules({
      rule: '!has(self.secretName) || !has(self.adminSecretName) || self.secretName != self.adminSecretName',
      message: 'the admin needs a Secret of its own, which applications cannot read',
    }),
  );

export const tls = z
  .object({
    required: z.boolean().default(false).describe('Closes the plain port, 6379. The pods restart in turn.'),
    secretName: objectName
      .optional()
      .describe(
        'Your own certificate for clients: a Secret with tls.crt and tls.key, as cert-manager makes. ' +
          "By default the cluster's CA issues one.",
      ),
    names: z
      .array(
        z
          .string()
          .max(253)
          .regex(/^((\*\.)?[-.a-z0-9]+|[:a-f0-9]+)$/),
      )
      .max(32)
      .default([])
      .describe("More DNS names or IP addresses for the certificate that the cluster's CA issues for clients."),
    graceSeconds: grace
      .default(7 * DAY_SECONDS)
      .describe('How long a new CA stands in NAME-ca, for applications to take up, before members use it.'),
    renew: z
      .object({
        certificate: request.describe("Any new value renews the members' certificates and their keys now."),
        authority: request.describe('Any new value replaces the CA now.'),
      })
      .default({})
      .describe('Renewals ahead of time. status.tls.renewed echoes each value when it has been carried out.'),
  })
  .describe('TLS for clients, on port 6380. Members always use mutual TLS among themselves.');

const peers = z.array(passedOn).min(1).max(64);

export const networkPolicy = z
  .object({
    enabled: z.boolean().default(false).describe('Whether there is one. Only members may then reach the peer port.'),
    clients: peers
      .optional()
      .describe("Who may reach the client ports, as a NetworkPolicy's from; by default, the pods of this namespace."),
    monitoring: peers.optional().describe('Who may reach /metrics, in the same form; by default, everyone.'),
  })
  .describe("A NetworkPolicy for the members. It always lets in the operator and the cluster's backups.");
