import { z } from 'zod';
import { clusterSchema, idSchema } from '../identity.ts';
import { procedure } from './procedure.ts';
import { is, PEER } from './shape.ts';

/** Raised only for a change that an older member could misread. New procedures and fields need none. */
export const PROTOCOL_VERSION = 1;

/** The first message in each direction. The member that dialled speaks first. */
export const helloSchema = z.object({
  protocol: z.int(),
  id: idSchema,
  cluster: clusterSchema.nullable(),
  /** New with each process, so that links to the one before can be dropped. */
  incarnation: z.string(),
  /** Where it takes peers, and where it takes clients. */
  address: z.string(),
  clientAddress: z.string(),
  /** Where it takes clients that use TLS, if anywhere. */
  tlsAddress: z.string().optional(),
  /** It was a member once, and has been removed from every group. */
  removed: z.boolean(),
  /** The member that the dialler wants. Without it, it asks a blank member to join, or any other to say who it is. */
  expected: idSchema.optional(),
});
export type Hello = z.infer<typeof helloSchema>;

/** What a member would say in a handshake now. */
export const IDENTIFY = procedure<object, Pick<Hello, 'id' | 'address' | 'removed'>>(
  'identify',
  {},
  { id: PEER.id, address: is.text, removed: is.flag },
);

/** Why `self` will not talk to `other`, if it will not. The words make sense to both. */
export function objection(self: Hello, other: Hello): string | undefined {
  if (other.protocol !== self.protocol) {
    return `${self.address} speaks peer protocol ${self.protocol}, and ${other.address} speaks ${other.protocol}`;
  }
  if (other.expected !== undefined && other.expected !== self.id) {
    return `the member at ${self.address} is ${self.id}, not ${other.expected}`;
  }
  if (other.id === self.id) return `${self.address} and ${other.address} are both member ${self.id}`;
  if (other.cluster === null) return `${other.address} is blank`;
  if (self.cluster === null) return other.expected === undefined ? undefined : `${self.address} is blank`;
  if (other.cluster.id !== self.cluster.id) {
    return `${self.address} belongs to cluster ${self.cluster.id}, and ${other.address} to ${other.cluster.id}`;
  }
  return undefined;
}
