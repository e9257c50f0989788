import { join } from 'node:path';
import { z } from 'zod';
import type { Host } from '../host/host.ts';
import { MAX_SHARDS } from '../host/limits.ts';
import { type FileFormat, parseSmallFile, writeSmallFile } from '../host/small-file.ts';

const FORMAT: FileFormat = { magic: 'FKNIDENT', version: 1 };
const ID_BYTES = 8;

export const idSchema = z.string().regex(/^[0-9a-f]{16}$/);

export const clusterSchema = z.object({ id: idSchema, shardCount: z.int().min(1).max(MAX_SHARDS) });
export type ClusterIdentity = z.infer<typeof clusterSchema>;

const identitySchema = z.object({
  id: idSchema,
  /** Null while the member is blank. */
  cluster: clusterSchema.nullable(),
  /**
   * `founding`: it was told to start the cluster, and may have stopped before it had made every group.
   * `joining`: it was adopted, and has yet to see itself in a group. `joined`: it has, so to be in none is to be removed.
   */
  stage: z.enum(['blank', 'founding', 'joining', 'joined']),
});
export type Identity = z.infer<typeof identitySchema>;

export function newId(host: Pick<Host, 'random'>): string {
  return host.random.bytes(ID_BYTES).toString('hex');
}

export function readIdentity(host: Pick<Host, 'disk'>, dataDir: string): Identity | undefined {
  return parseSmallFile(host.disk, identityPath(dataDir), FORMAT, (body) =>
    identitySchema.parse(JSON.parse(body.toString())),
  );
}

export function writeIdentity(host: Pick<Host, 'disk'>, dataDir: string, identity: Identity): Promise<void> {
  return writeSmallFile(host.disk, identityPath(dataDir), FORMAT, Buffer.from(JSON.stringify(identity)));
}

export function identityPath(dataDir: string): string {
  return join(dataDir, 'raft', 'identity');
}
