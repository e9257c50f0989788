import type { ShardDigest } from '../../server/admin/digest.ts';
import { readIdentity } from '../../server/cluster/identity.ts';
import { sleep } from '../../server/host/clock.ts';
import type { Command } from './client.ts';
import { check } from './history.ts';
import { DATA_DIR, type Machine, PEER_PORT } from './machine.ts';
import type { Chore } from './plan.ts';
import type { SeededRandom } from './random.ts';
import type { World } from './world.ts';

/** Changes the cluster by `FIRKIN` commands, one change at a time, asking again until each is confirmed. */
export class Operator {
  /** Those that have been added, and whose removal has not been confirmed. */
  readonly members: Machine[] = [];
  readonly #voters = new Set<Machine>();
  readonly #world: World;
  readonly #random: SeededRandom;
  #stopped = false;

  constructor(world: World) {
    this.#world = world;
    this.#random = world.random.fork();
  }

  async form(): Promise<void> {
    const { machines, plan } = this.#world;
    const [founder, ...others] = machines.slice(0, plan.voters);
    for (const machine of [founder, ...others]) machine.start();
    this.members.push(founder);
    this.#voters.add(founder);
    await this.#insist(['INIT']);
    for (const machine of others) await this.#add(machine, 'VOTER');
    for (let shard = 1; plan.spread && shard < plan.shards; shard++) {
      await this.#insist(['TRANSFER', this.members[shard % plan.voters].id!, 'SHARD', shard]);
    }
  }

  async run(): Promise<void> {
    const { clock, plan } = this.#world;
    while (plan.chores.length > 0) {
      await sleep(clock, this.#random.between(50, 600));
      if (this.#stopped) return;
      await this.#do(this.#random.pick(plan.chores));
    }
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Once all is healed: every member is ready and repaired, has the members that it should, and the same data. */
  async conclude(): Promise<void> {
    const roleOf = (machine: Machine) => `${machine.id} ${this.#voters.has(machine) ? 'voter' : 'non_voter'}`;
    const expected = this.members.map(roleOf).sort().join();
    for (const machine of this.members) {
      await this.#world.eventually(`${machine.name} is ready, repaired, and knows the members`, () => {
        const sound = machine.member?.set.shards.every(({ raft, members }) => {
          const listed = members.map(({ id, role }) => `${id} ${role}`).sort();
          return listed.join() === expected && raft.log.hardState.loss === 'none' && !raft.wantsSnapshot;
        });
        return sound === true && machine.server!.status().ready;
      });
    }
    await this.#world.eventually('every replica gives its digest', async () => {
      const reply = await this.#ask(['DIGEST']);
      const digests: ShardDigest[] = typeof reply === 'string' ? JSON.parse(reply) : [];
      check(
        digests.every(({ match }) => match),
        () => `the replicas differ: ${reply}`,
      );
      return digests.length > 0 && digests.every(({ members }) => members.every(({ digest }) => digest !== null));
    });
  }

  async #do(chore: Chore): Promise<void> {
    const { machines, plan, nemesis } = this.#world;
    const machine = this.#random.pick(this.members);
    const spare = machines.find((other) => !this.members.includes(other));
    // With three voters or more at all times, one member's loss of data is a minority's.
    const mayGo = !this.#voters.has(machine) || this.#voters.size > Math.min(plan.voters, 3);
    this.#world.trace(() => `chore: ${chore}, ${machine.name}`);
    if (chore === 'add' && spare) await this.#add(spare, 'VOTER');
    else if (chore === 'add-non-voter' && spare) await this.#add(spare, 'NON_VOTER');
    else if (chore === 'remove' && mayGo) await this.#remove(machine);
    else if (chore === 'wipe' && nemesis.mayHarm(machine)) await this.#replace(machine);
    else if (chore === 'transfer') await this.#ask(['TRANSFER', machine.id!]);
    else if (chore === 'transfer-shard')
      await this.#ask(['TRANSFER', machine.id!, 'SHARD', this.#random.between(0, plan.shards - 1)]);
    else if (chore === 'compact') await this.#ask(['COMPACT']);
    else return;
    this.#world.count(chore);
  }

  async #add(machine: Machine, role: 'VOTER' | 'NON_VOTER'): Promise<void> {
    machine.start();
    const id = await this.#insist([
      'MEMBER',
      'ADD',
      `${machine.name}:${PEER_PORT}`,
      role === 'VOTER' ? 'PROMOTABLE' : role,
    ]);
    this.members.push(machine);
    if (role === 'NON_VOTER') return;
    await this.#insist(['MEMBER', 'PROMOTE', id]);
    this.#voters.add(machine);
  }

  async #remove(machine: Machine): Promise<void> {
    const id = machine.id!;
    await this.#insist(['MEMBER', 'REMOVE', id]);
    this.#forget(machine);
    // One that never saw itself in a group may know of nobody to ask.
    const knows = () => machine.member?.state === 'removed' || readIdentity(machine, DATA_DIR)?.stage === 'joining';
    await this.#world.eventually(`${machine.name} learns of its removal`, knows);
    machine.wipe(50);
  }

  async #replace(machine: Machine): Promise<void> {
    const id = machine.id!;
    const role = this.#voters.has(machine) ? 'VOTER' : 'NON_VOTER';
    machine.wipe(this.#random.between(1, 300));
    this.#forget(machine);
    await this.#insist(['MEMBER', 'REMOVE', id]);
    await this.#add(machine, role);
  }

  #forget(machine: Machine): void {
    this.members.splice(this.members.indexOf(machine), 1);
    this.#voters.delete(machine);
  }

  async #ask(args: Command) {
    const { name } = this.#random.pick(this.members);
    const reply = await this.#world.call(name, ['FIRKIN', ...args]);
    this.#world.trace(() => `FIRKIN ${args.join(' ')} on ${name}: ${reply}`);
    return reply;
  }

  #insist(args: Command): Promise<string> {
    return this.#world.eventually(`FIRKIN ${args.join(' ')} succeeds`, async () => {
      const reply = await this.#ask(args);
      return typeof reply === 'string' && reply;
    });
  }
}
