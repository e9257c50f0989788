import { z } from 'zod';
import { objectName, request, resources, rules, schedule } from './fields.ts';

const location = z
  .object({
    s3: z
      .object({
        bucket: z
          .string()
          .regex(/^[-._a-zA-Z0-9]+$/)
          .max(255)
          .describe('A bucket that exists.'),
        endpoint: z
          .string()
          .regex(/^https?:\/\/[^@]+$/)
          .max(500)
          .optional()
          .describe("The URL of the service; by default, Amazon's."),
        region: z.string().min(1).max(100).optional().describe('By default, us-east-1.'),
        addressing: z
          .enum(['Path', 'Virtual'])
          .optional()
          .describe('Where the bucket stands in a URL. By default Path with an endpoint, and otherwise Virtual.'),
        credentialsSecretName: objectName
          .optional()
          .describe('A Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and maybe AWS_SESSION_TOKEN.'),
        caSecretName: objectName.optional().describe("A Secret whose key ca.crt holds the endpoint's private CA."),
        serviceAccountName: objectName
          .optional()
          .describe("The service account of the Job's pod, where the cloud gives credentials to one."),
      })
      .optional()
      .describe('S3, or storage that is compatible with it.'),
    volume: z
      .object({ claimName: objectName.describe('A PersistentVolumeClaim of your own, in this namespace.') })
      .optional()
      .describe('A volume.'),
    path: z
      .string()
      .regex(/^[-_a-zA-Z0-9][-._a-zA-Z0-9]*(\/[-_a-zA-Z0-9][-._a-zA-Z0-9]*)*$/)
      .max(500)
      .optional()
      .describe('The folder in the bucket or the volume, such as shop/orders; by default, the top.'),
  })
  .meta(rules({ rule: 'has(self.s3) != has(self.volume)', message: 'give either s3 or volume' }));

export const backup = z
  .object({
    destination: location.describe('Where backups go.'),
    schedule: schedule('Back up at these times'),
    request: request.describe('Any new value backs up now. status.backup.completedRequest echoes it on success.'),
    retention: z
      .object({
        count: z.int().min(1).max(100_000).optional().describe('Keep this many of the newest backups.'),
        days: z.int().min(1).max(36_500).optional().describe('Keep the backups of this many days.'),
      })
      .optional()
      .describe("Which of this cluster's backups stay: those that either field keeps. By default, all."),
    bytesPerSecond: z
      .int()
      .min(1024)
      .optional()
      .describe('The most that is fetched from the member; by default 64 MiB.'),
    resources: resources
      .default({ requests: { cpu: '50m', memory: '256Mi' }, limits: { memory: '512Mi' } })
      .describe("Of the Job's pod."),
    timeoutSeconds: z
      .int()
      .min(1)
      .default(21_600)
      .describe('A backup that takes longer fails. The next uses its uploads.'),
  })
  .describe('Backups. Each runs as the Job NAME-backup.');

export const restore = z
  .object({
    source: location.describe('Where the backup is, in the form of backup.destination.'),
    backup: z
      .string()
      .regex(/^[0-9][-.a-zA-Z0-9]*$/)
      .max(100)
      .optional()
      .describe('The ID of the backup; by default, the newest there.'),
  })
  .describe('Starts a new cluster from a backup, and never empty. It has no effect once the cluster has volumes.');

export type Location = z.output<typeof location>;
export type BackupSpec = z.output<typeof backup>;
export type RestoreSpec = z.output<typeof restore>;
