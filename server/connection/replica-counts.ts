/** How many members hold a client's writes. Only a shard's leader knows. */
import type { Member } from '../cluster/member.ts';
import { ignoreCallError, procedure, Refusal } from '../cluster/peers/procedure.ts';
import { is, listOf, optional } from '../cluster/peers/shape.ts';
import { shardStatus } from '../cluster/status.ts';

interface Holders {
  readonly index: number;
  /** The members whose logs reach `index`. */
  readonly members: readonly string[];
}

/** Without an index, it asks about all that is committed now. */
const HOLDERS = procedure<{ readonly shard: number; readonly index: number | undefined }, Holders>(
  'holders',
  { shard: is.shard, index: optional(is.count) },
  { index: is.count, members: listOf(is.text) },
);

export function serveReplicaCounts(member: Member): void {
  member.peers.serve(HOLDERS, ({ shard: number, index: asked }) => {
    const shard = member.routing.shards[number];
    if (!shard.leading) throw new Refusal(`shard ${number} has changed its leader`);
    const { commitIndex, members } = shardStatus(member, shard);
    const index = asked ?? commitIndex;
    return { index, members: members.filter(({ matchIndex = 0 }) => matchIndex >= index).map(({ id }) => id) };
  });
}

/** Follows the spread of all that was committed when it was first refreshed, which includes every acknowledged write. */
export class ReplicaCounts {
  readonly #member: Member;
  readonly #byShard: (Holders | undefined)[];

  constructor(member: Member) {
    this.#member = member;
    this.#byShard = member.routing.shards.map(() => undefined);
  }

  /** Whether this member holds it, in every shard. */
  get isLocal(): boolean {
    return this.#byShard.every((holders) => holders?.members.includes(this.#member.id));
  }

  /** How many other members hold it, in the shard where they are fewest. */
  get others(): number {
    const { id } = this.#member;
    return Math.min(...this.#byShard.map((holders) => holders?.members.filter((other) => other !== id).length ?? 0));
  }

  /** A shard whose leader does not answer keeps what was known of it. */
  async refresh(): Promise<void> {
    await Promise.all(
      this.#byShard.map(async (known, shard) => {
        const asking = this.#member.routing.callLeader(HOLDERS, { shard, index: known?.index });
        this.#byShard[shard] = (await asking.catch(ignoreCallError)) ?? known;
      }),
    );
  }
}
