import { z } from 'zod';
import type { Pool } from './names.ts';
import { specSchema } from './spec.ts';
import { statusSchema } from './status.ts';

/** A FirkinCluster as it is read from the API server. */
export const clusterSchema = z.object({
  metadata: z.object({
    namespace: z.string(),
    name: z.string(),
    uid: z.string(),
    generation: z.int(),
    creationTimestamp: z.string(),
  }),
  spec: specSchema.prefault({}),
  status: statusSchema.default({}),
});

export type FirkinCluster = z.output<typeof clusterSchema>;

export function wantedPods({ spec }: FirkinCluster, pool: Pool): number {
  return pool === 'voters' ? spec.members : spec.readReplicas;
}
