import { eventually } from './eventually.ts';
import { startFirkin, type FirkinMember, type MemberOptions } from './firkin-member.ts';

/** Members that are voters of every shard. */
export class FirkinCluster {
  readonly members: readonly FirkinMember[];

  /** Makes one cluster of running, blank members, and waits until it has settled. */
  static async form(members: readonly FirkinMember[]): Promise<FirkinCluster> {
    const [first, ...others] = members;
    await first.admin((client) => client.init());
    for (const other of others) await eventually(() => first.admin((client) => client.addMember(other.peerAddress)));
    const cluster = new FirkinCluster(members);
    await cluster.settled();
    return cluster;
  }

  constructor(members: readonly FirkinMember[]) {
    this.members = members;
  }

  get ports(): number[] {
    return this.members.map((member) => member.port);
  }

  /** Waits until every running member is ready and knows all members as voters. */
  async settled(): Promise<void> {
    for (const member of this.#running()) {
      await member.program.until(async () => {
        const { ready, shards } = await member.status();
        const voters = shards.map(({ members }) => members.filter(({ role }) => role === 'voter').length);
        return ready && voters.every((count) => count === this.members.length);
      });
    }
  }

  /** Waits until a running member leads `shard`, with no newer term known to another. Paused members are passed over. */
  leader(shard = 0): Promise<FirkinMember> {
    return eventually(async () => {
      const answers = await Promise.allSettled(
        this.#running().map(async (member) => ({ member, ...(await member.admin((client) => client.status(), 2000)) })),
      );
      const views = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
      const term = Math.max(...views.map(({ shards }) => shards[shard].term));
      return (
        views.find(({ id, shards }) => shards[shard].leader === id && shards[shard].term === term)?.member ?? false
      );
    });
  }

  /** The running members that do not lead `shard`. */
  async followers(shard = 0): Promise<FirkinMember[]> {
    const leader = await this.leader(shard);
    return this.#running().filter((member) => member !== leader);
  }

  #running(): FirkinMember[] {
    return this.members.filter((member) => member.program.running);
  }
}

/** Starts and forms a cluster, one process a member. */
export async function startCluster(options: MemberOptions = {}, size = 3): Promise<FirkinCluster> {
  const members = await Promise.all(Array.from({ length: size }, () => startFirkin({ ...options, peer: true })));
  return FirkinCluster.form(members);
}
