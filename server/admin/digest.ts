/** One element of the reply to `FIRKIN DIGEST`: what each member's replica of a shard holds at one Raft index. */
export interface ShardDigest {
  readonly shard: number;
  readonly index: number;
  /** `digest` is null for a member that did not answer in time. */
  readonly members: readonly { readonly id: string; readonly digest: string | null }[];
  /** False if two members that answered differ. */
  readonly match: boolean;
}
