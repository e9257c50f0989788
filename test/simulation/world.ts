import type { Member } from '../../server/cluster/member.ts';
import { sleep } from '../../server/host/clock.ts';
import { type Command, Connection, type Reply } from './client.ts';
import { SimulatedClock } from './clock.ts';
import { SimulatedCrash } from './disk.ts';
import { check, Violation } from './history.ts';
import { GroupInvariants } from './invariants.ts';
import { CLIENT_PORT, Machine } from './machine.ts';
import { Nemesis } from './nemesis.ts';
import { SimulatedNetwork } from './network.ts';
import { Operator } from './operator.ts';
import { drawPlan, type Plan } from './plan.ts';
import { SimulatedProcess } from './process.ts';
import { SeededRandom } from './random.ts';
import { Workload } from './workload.ts';

/** How long anything may take once the faults have stopped. */
const PROGRESS_MS = 20_000;
const CALL_TIMEOUT_MS = 6000;

/** One run: real servers, clients, an operator and faults, all from one seed. */
export class World {
  readonly clock = new SimulatedClock();
  readonly random: SeededRandom;
  readonly plan: Plan;
  readonly network: SimulatedNetwork;
  readonly machines: Machine[];
  readonly nemesis: Nemesis;
  readonly operator: Operator;
  readonly workload: Workload;
  /** How often each thing happened, which shows that a run tested something. */
  readonly counts: Record<string, number> = {};
  readonly #groups: GroupInvariants[];
  readonly #clients = new SimulatedProcess('clients', this.clock);
  readonly #print: ((line: string) => void) | undefined;
  #healedMs = 0;
  #failure: unknown;
  /** The machine that ran the last event. */
  #touched: Machine | undefined;

  constructor(seed: number, overrides: Partial<Plan> = {}, print?: (line: string) => void) {
    this.random = new SeededRandom(seed);
    this.plan = { ...drawPlan(this.random), ...overrides };
    this.#print = print;
    this.network = new SimulatedNetwork(this.clock, this.random.fork());
    this.network.latencyMs = this.plan.networkLatencyMs;
    this.network.windowBytes = this.random.pick([512, 65_536]);
    this.machines = [...'abcdef'.slice(0, Math.max(3, this.plan.voters + 1))].map((name) => new Machine(this, name));
    this.nemesis = new Nemesis(this);
    this.operator = new Operator(this);
    this.workload = new Workload(this);
    this.#groups = Array.from({ length: this.plan.shards }, () => new GroupInvariants());
  }

  get now(): string {
    return this.clock.monotonicMs().toFixed(2);
  }

  /** Rejects with the first violation. */
  async run(): Promise<void> {
    let over = false;
    this.#story().then(() => (over = true), this.fail);
    await this.clock.runUntil(() => {
      if (this.#touched !== undefined) this.#checkInvariants(this.#touched);
      this.#touched = undefined;
      return over || this.#failure !== undefined;
    });
    this.counts.elections = this.#groups.reduce((sum, group) => sum + group.elections, 0);
    this.counts['simulated ms'] = Math.round(this.clock.monotonicMs());
    if (this.#failure === undefined && over) return;
    for (const { name, server } of this.machines)
      this.trace(() => `${name} ends as ${JSON.stringify(server?.status())}`);
    throw this.#failure ?? new Violation('the run never ended');
  }

  /** What a dead process throws, as it runs into its disk, is no failure. */
  readonly fail = (cause: unknown): void => {
    if (!(cause instanceof SimulatedCrash)) this.#failure ??= cause;
  };

  execute(machine: Machine, event: () => void): void {
    const { process } = machine;
    this.#touched = machine;
    try {
      event();
    } catch (cause) {
      if (process?.alive) this.fail(cause);
    }
  }

  onStarted(machine: Machine, member: Member): void {
    this.trace(() => `${machine.name} has started as ${member.id}`);
    this.nemesis.infiltrate(machine, member);
    const { process } = machine;
    const send = member.send.bind(member);
    member.send = (shard, to, message) => {
      if (process?.alive) this.#groups[shard].onSend(member.id, to, message);
      send(shard, to, message);
    };
  }

  trace(line: () => string): void {
    this.#print?.(`${this.now.padStart(9)} ${line()}`);
  }

  count(what: string): void {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }

  connect(host: string): Connection {
    return new Connection(this.network.attach(this.#clients).connect(host, CLIENT_PORT), this.#clients);
  }

  /** Sends the commands on a connection of their own, and gives the last reply. */
  async call(host: string, ...commands: Command[]): Promise<Reply> {
    const connection = this.connect(host);
    const reply = await connection.send(commands, CALL_TIMEOUT_MS).at(-1);
    connection.close();
    return reply;
  }

  /** The check of progress. It tries until `attempt` gives something, for as long as faults last and a while after. */
  async eventually<T>(what: string, attempt: () => T | false | Promise<T | false>): Promise<T> {
    const startMs = this.clock.monotonicMs();
    for (;;) {
      const result = await attempt();
      if (result !== false) return result;
      const waitedMs = this.clock.monotonicMs() - Math.max(startMs, this.#healedMs);
      check(waitedMs < PROGRESS_MS, () => `no progress: gave up waiting until ${what}`);
      await sleep(this.clock, 40);
    }
  }

  async #story(): Promise<void> {
    const { operator, nemesis, workload, plan } = this;
    this.trace(() => JSON.stringify(plan));
    await operator.form();
    this.#healedMs = this.clock.monotonicMs() + plan.durationMs;
    const actors = [workload, operator, nemesis].map((actor) => actor.run().catch(this.fail));
    await sleep(this.clock, plan.durationMs);
    this.trace(() => 'healing');
    nemesis.heal();
    workload.stop();
    operator.stop();
    await Promise.all(actors.slice(0, 2));
    await workload.conclude(operator.members.map(({ name }) => name));
    await operator.conclude();
  }

  #checkInvariants({ member }: Machine): void {
    try {
      for (const shard of member?.set.shards ?? []) this.#groups[shard.number].check(member!.id, shard);
    } catch (cause) {
      this.fail(cause);
    }
  }
}
