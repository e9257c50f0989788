import assert from 'node:assert';

const COMPACTION_TICKS = 2;

interface Group {
  term: number;
  leader: string | null;
  members: { id: string; role: string; address: string }[];
}

/** What one volume holds. */
export class Member {
  readonly id: string;
  readonly address: string;
  clusterId: string | null = null;
  /** Its copy of each group, which is stale while it is away. */
  known: Group[] = [];
  removed = false;
  deadBytes = 0;
  compaction = { ticksLeft: 0, completedRuns: 0, reclaimedBytes: 0 };

  constructor(id: string, address: string) {
    this.id = id;
    this.address = address;
  }

  status(groups: Groups | undefined) {
    const { ticksLeft, completedRuns, reclaimedBytes } = this.compaction;
    return {
      id: this.id,
      clusterId: this.clusterId,
      address: this.address,
      state: this.clusterId === null ? 'blank' : this.removed ? 'removed' : 'serving',
      ready: groups?.isReady(this) ?? false,
      shards: this.known.map(({ term, leader, members }, shard) => ({
        shard,
        term,
        leader,
        members: members.map((entry) => (leader === this.id ? { ...entry, live: groups.isRunning(entry.id) } : entry)),
        storage: { liveBytes: 2 ** 24, deadBytes: this.deadBytes },
        compaction: { state: ticksLeft > 0 ? 'running' : 'idle', progress: 0.5, completedRuns, reclaimedBytes },
      })),
    };
  }
}

/** The Raft groups of the model. A change commits at once; followers hear of it on their next tick. */
export class Groups {
  readonly clusterId: string;
  readonly all: Group[];
  readonly #removedIds = new Set<string>();
  #running: Member[] = [];
  #stopping: Member[] = [];

  constructor(clusterId: string, shards: number, founder: Member) {
    this.clusterId = founder.clusterId = clusterId;
    const { id, address } = founder;
    this.all = Array.from({ length: shards }, () => ({
      term: 1,
      leader: id,
      members: [{ id, address, role: 'voter' }],
    }));
    founder.known = structuredClone(this.all);
  }

  /** The name of the pod that leads each shard. */
  leaders(): (string | undefined)[] {
    return this.all.map(({ leader, members }) => members.find(({ id }) => id === leader)?.address.split('.')[0]);
  }

  isRunning(id: string): boolean {
    return this.#running.some((member) => member.id === id);
  }

  lists(member: Member): boolean {
    return this.all.some(({ members }) => members.some(({ id }) => id === member.id));
  }

  isReady(member: Member): boolean {
    return this.all.every(
      (group, shard) =>
        group.leader !== null &&
        member.known[shard]?.term === group.term &&
        member.known[shard].members.length > 0 &&
        group.members.some(({ id }) => id === member.id),
    );
  }

  /** Whether every group has a majority of the voters for which `counts` holds: by default those that run and stay. */
  hasQuorum(
    counts = (id: string) => this.isRunning(id) && !this.#stopping.some((member) => member.id === id),
  ): boolean {
    return this.all.every((group) => hasMajority(group, counts));
  }

  setRunning(running: Member[], stopping: Member[]): void {
    for (const member of this.#running.filter((before) => !running.includes(before))) {
      member.compaction.ticksLeft = 0;
      for (const known of member.known) known.leader = null;
    }
    [this.#running, this.#stopping] = [running, stopping];
    for (const [shard, group] of this.all.entries()) {
      if (this.isRunning(group.leader) && hasMajority(group, (id) => this.isRunning(id))) continue;
      group.leader = null;
      for (const { known } of running) if (known[shard]) known[shard].leader = null;
    }
  }

  /** Elections, replication, promotion and compaction go on by one step for these members. */
  advance(members: Member[]): void {
    for (const member of members.filter(({ id }) => this.isRunning(id))) {
      if (member.compaction.ticksLeft > 0 && --member.compaction.ticksLeft === 0) {
        member.compaction.completedRuns++;
        member.compaction.reclaimedBytes += member.deadBytes;
        member.deadBytes = 0;
      }
      for (const [shard, group] of this.all.entries()) {
        const entry = group.members.find(({ id }) => id === member.id);
        if (entry?.role === 'voter' && group.leader === null && hasMajority(group, (id) => this.isRunning(id))) {
          Object.assign(group, { leader: member.id, term: group.term + 1 });
        }
        if (!entry || group.leader === null) continue;
        if (entry.role === 'promotable' && this.isReady(member)) entry.role = 'voter';
        member.known[shard] = structuredClone(group);
      }
    }
    this.#tellLeaders();
  }

  add(member: Member, role: string, shardLimit: number): void {
    assert(!this.#removedIds.has(member.id), 'a removed member was added again');
    if (member.clusterId === null) {
      member.clusterId = this.clusterId;
      member.known = this.all.map(() => ({ term: 0, leader: null, members: [] }));
    }
    for (const [shard, group] of this.all.slice(0, shardLimit).entries()) {
      const there = group.members.find(({ address }) => address === member.address);
      assert(!there || there.id === member.id, 'the address is still listed for another ID');
      if (!there)
        group.members.push({ id: member.id, address: member.address, role: role === 'voter' ? 'promotable' : role });
      member.known[shard] = structuredClone(group);
    }
    this.#tellLeaders();
  }

  remove(id: string, shardLimit: number): void {
    this.#removedIds.add(id);
    for (const group of this.all
      .filter(({ members }) => members.some((entry) => entry.id === id))
      .slice(0, shardLimit)) {
      group.members = group.members.filter((entry) => entry.id !== id);
      if (group.leader === id) group.leader = null;
    }
    const member = this.#running.find((candidate) => candidate.id === id);
    for (const [shard, known] of member?.known.entries() ?? []) known.leader = this.all[shard].leader;
    if (member && !this.lists(member)) member.removed = true;
    this.#tellLeaders();
  }

  transfer(member: Member, shards: number[]): void {
    for (const shard of shards) {
      const group = this.all[shard];
      assert(this.isRunning(member.id) && group.members.some(({ id, role }) => id === member.id && role === 'voter'));
      const hearing = this.#running.filter(({ known }) => known[shard]?.term === group.term);
      Object.assign(group, { leader: member.id, term: group.term + 1 });
      for (const { known } of hearing) Object.assign(known[shard], { leader: group.leader, term: group.term });
    }
    this.#tellLeaders();
  }

  compact(member: Member): void {
    member.compaction.ticksLeft ||= COMPACTION_TICKS;
  }

  compacting(): number {
    return this.#running.filter(({ compaction }) => compaction.ticksLeft > 0).length;
  }

  #tellLeaders(): void {
    for (const [shard, group] of this.all.entries()) {
      const leader = this.#running.find(({ id }) => id === group.leader);
      if (leader) leader.known[shard] = structuredClone(group);
    }
  }
}

function hasMajority({ members }: Group, counts: (id: string) => boolean): boolean {
  const voters = members.filter(({ role }) => role === 'voter');
  return 2 * voters.filter(({ id }) => counts(id)).length > voters.length;
}
