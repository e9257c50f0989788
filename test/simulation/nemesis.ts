import type { Member } from '../../server/cluster/member.ts';
import { sleep } from '../../server/host/clock.ts';
import { UnreadableFileError } from '../../server/host/small-file.ts';
import { decodeHeader, headsAfter, sequenceOf } from '../../server/wal/format.ts';
import type { Machine } from './machine.ts';
import { COMMIT_STEPS, type CommitTrap, type Fault } from './plan.ts';
import type { SeededRandom } from './random.ts';
import type { World } from './world.ts';

const ROOMY_BYTES = 2 ** 40;

/** Injects the faults. It aims at leaders more often than chance would. */
export class Nemesis {
  /** The one machine of a run that may lose what it has acknowledged. */
  victim: Machine | undefined;
  diskWasFull = false;
  readonly #world: World;
  readonly #random: SeededRandom;
  #stopped = false;
  #trap: CommitTrap | undefined;
  #killsVoter = false;
  /** The share of Raft messages that are lost, doubled or held back. */
  #garbling = 0;
  /** What ends each fault that is in force. */
  readonly #cures = new Map<string, () => void>();

  constructor(world: World) {
    this.#world = world;
    this.#random = world.random.fork();
  }

  async run(): Promise<void> {
    const { clock, plan } = this.#world;
    this.#trap = plan.trap;
    while (plan.faults.length > 0) {
      await sleep(clock, 2 * this.#random.fraction() * plan.faultEveryMs);
      if (this.#stopped) return;
      const fault = this.#random.pick(plan.faults);
      const machine = this.#choose();
      const durationMs = this.#random.pick([5, 50, 400, 1200]) * (0.5 + this.#random.fraction());
      if (this.#inject(fault, machine, durationMs) === false) continue;
      this.#world.count(fault);
      this.#world.trace(() => `fault: ${fault}, ${machine.name}, ${Math.round(durationMs)} ms`);
    }
  }

  heal(): void {
    this.#stopped = true;
    this.#trap = undefined;
    this.#killsVoter = false;
    for (const cure of this.#cures.values()) cure();
    this.#cures.clear();
  }

  mayHarm(machine: Machine): boolean {
    return this.#world.plan.voters >= 3 && (this.victim ??= machine) === machine;
  }

  /** Puts itself between a member and its links. */
  infiltrate(machine: Machine, member: Member): void {
    const { process } = machine;
    const random = this.#random;
    const send = member.send.bind(member);
    member.send = (shard, to, message) => {
      if (this.#killsVoter && message.kind === 'vote' && message.verdict === 'yes' && message.campaign !== 'trial') {
        this.#killsVoter = false;
        process!.after(this.#world.plan.networkLatencyMs, () => machine.kill(1));
      }
      const garbled = this.#garbling > 0 && random.chance(this.#garbling);
      if (!garbled || random.chance(0.3)) send(shard, to, message);
      if (garbled && random.chance(0.6)) process!.after(random.pick([1, 30, 400]), () => send(shard, to, message));
    };

    const call = member.peers.call.bind(member.peers);
    member.peers.call = (to, procedure, request) => {
      const spring = (moment: CommitTrap['moment']) => {
        const trap = this.#trap;
        if (trap?.step !== procedure.name || trap.moment !== moment || !process!.alive) return;
        this.#trap = undefined;
        const target = trap.target === 'coordinator' ? machine : this.#world.machines.find(({ id }) => id === to);
        this.#world.count('killed in a commit');
        this.#world.trace(() => `trap: ${JSON.stringify(trap)}, ${target?.name}`);
        target?.kill(random.pick([5, 400, 1200]));
      };
      const answer = call(to, procedure, request);
      if (this.#trap?.step !== procedure.name) return answer;
      // After a moment, so that the request may or may not have been acted on.
      process!.after(random.pick([0, 1, 2]) * random.fraction() * this.#world.plan.networkLatencyMs, () =>
        spring('asked'),
      );
      return answer.finally(() => spring('answered'));
    };
  }

  #choose(): Machine {
    const running = this.#world.machines.filter(({ process }) => process !== undefined);
    const leaders = running.filter(({ member }) => member?.set.shards.some(({ leading }) => leading));
    if (leaders.length > 0 && this.#random.chance(0.5)) return this.#random.pick(leaders);
    return this.#random.pick(running.length > 0 ? running : this.#world.operator.members);
  }

  /** Returns false if the fault is not allowed in this run. */
  #inject(fault: Fault, machine: Machine, durationMs: number): false | void {
    const { network, plan, machines } = this.#world;
    const random = this.#random;
    const { disk, process, name } = machine;
    const lasting = (what: string, cure: () => void) => this.#cureAfter(what, durationMs, cure);
    const mayLosePower = () => plan.sync === 'batch' || this.mayHarm(machine);
    switch (fault) {
      case 'kill':
        return machine.kill(durationMs);
      case 'stop':
        return machine.stop(durationMs);
      case 'kill-after-vote':
        this.#killsVoter = true;
        return machine.kill(durationMs);
      case 'kill-at-commit-step': {
        const moment = random.pick(['asked', 'answered'] as const);
        this.#trap = { step: random.pick(COMMIT_STEPS), moment, target: random.pick(['coordinator', 'participant']) };
        return;
      }
      case 'power-cut':
        return mayLosePower() && machine.cutPower(durationMs);
      case 'power-cut-in-write':
        if (!mayLosePower()) return false;
        disk.onCrash = () => machine.cutPower(durationMs);
        disk.crashAtOperation(random.between(1, 30));
        return this.#cureAfter(`${name} fuse`, 2000, () => disk.crashAtOperation(Infinity));
      case 'power-cut-everywhere':
        if (plan.sync !== 'batch') return false;
        for (const each of machines) if (each.process ?? each.id) each.cutPower(durationMs * random.fraction());
        return;
      case 'pause':
        process?.pause();
        return lasting(`${name} pause`, () => machine.process?.resume(() => random.fraction() / 100));
      case 'depose-asleep':
        return process !== undefined && void this.#deposeAsleep(machine).catch(this.#world.fail);
      case 'isolate':
        return this.#partition(durationMs, (from, to) => from === name || to === name);
      case 'one-way': {
        const deaf = random.chance(0.5);
        return this.#partition(durationMs, (from, to) => (deaf ? to : from) === name);
      }
      case 'split': {
        const pairs = machines.flatMap((a) => machines.map((b) => a.name + b.name)).filter(() => random.chance(0.4));
        return this.#partition(durationMs, (from, to) => pairs.includes(from + to));
      }
      case 'reset':
        for (const socket of network.sockets) if (socket.process === process && random.chance(0.7)) socket.reset();
        return;
      case 'garble-raft':
        this.#garbling = random.pick([0.05, 0.3]);
        return lasting('garbling', () => (this.#garbling = 0));
      case 'clock-jump':
        machine.wallSkewMs = random.pick([-1, 1]) * random.pick([200, 5000, 86_400_000]);
        if (process !== undefined) process.wallSkewMs = machine.wallSkewMs;
        return;
      case 'slow-disk':
        disk.latencyMs = random.pick([30, 300]);
        return lasting(`${name} slow`, () => (disk.latencyMs = plan.diskLatencyMs));
      case 'slow-reads':
        disk.readLatencyMs = 20;
        return lasting(`${name} reads`, () => (disk.readLatencyMs = 0));
      case 'full-disk':
        this.diskWasFull = true;
        disk.capacityBytes = disk.usedBytes + random.between(0, 3000);
        return lasting(`${name} full`, () => (disk.capacityBytes = ROOMY_BYTES));
      case 'failed-sync':
        if (!this.mayHarm(machine)) return false;
        disk.failNextSync();
        return this.#cureAfter(`${name} sync`, 2000, () => disk.failNextSync(/$^/));
      case 'corrupt-wal':
        return this.mayHarm(machine) && this.#corruptWal(machine, durationMs);
      case 'corrupt-store':
        return this.mayHarm(machine) && this.#corruptStore(machine, durationMs);
    }
  }

  /** It wakes, still cut off and still in office, to a read of what its successor has just overwritten. */
  async #deposeAsleep({ name, process }: Machine): Promise<void> {
    const { clock, network, operator, workload } = this.#world;
    process!.pause();
    this.#partition(1000, (from, to) => from === name || to === name);
    await sleep(clock, 500);
    await workload.writeThenRead(this.#random.pick(operator.members).name, name, () => {
      // A write that it cannot commit would hold back the read.
      for (const socket of network.sockets) if (socket.process === process) socket.reset();
    });
    process!.resume();
  }

  /** Clients still reach everyone, so they ask deposed leaders too. */
  #partition(durationMs: number, blocks: (from: string, to: string) => boolean): void {
    const { network } = this.#world;
    network.block((from, to) => from !== 'clients' && to !== 'clients' && blocks(from, to));
    this.#cureAfter('partition', durationMs, () => network.block());
  }

  /** Only where a later record shows that the bytes were synced: no log can tell other damage from a torn write. */
  #corruptWal(machine: Machine, downMs: number): false | void {
    machine.cutPower(downMs);
    const { disk } = machine;
    const files = disk.paths().filter((path) => /\/wal\/\d+\.wal$/.test(path));
    if (files.length === 0) return false;
    const path = this.#random.pick(files);
    const bytes = disk.contents(path);
    const salt = saltOf(path, bytes);
    const heads = salt === undefined ? [] : [...headsAfter(bytes, 0, salt)];
    const syncedBytes = Math.max(0, ...heads.map((head) => head.syncedBytes));
    if (syncedBytes === 0) return false;
    disk.corrupt(path, this.#random.between(0, syncedBytes - 1), this.#random.between(1, 255));
  }

  #corruptStore(machine: Machine, downMs: number): false | void {
    const { disk } = machine;
    const files = disk.paths().filter((path) => /^\/data\/data\/shard_\d+\//.test(path));
    if (files.length === 0) return false;
    const path = this.#random.pick(files);
    disk.corrupt(path, this.#random.between(0, disk.contents(path).length), this.#random.between(1, 255));
    if (this.#random.chance(0.5)) machine.kill(downMs);
  }

  #cureAfter(what: string, durationMs: number, cure: () => void): void {
    this.#cures.set(what, cure);
    this.#world.clock.after(durationMs, () => {
      if (this.#cures.get(what) === cure && this.#cures.delete(what)) cure();
    });
  }
}

/** A trimmed file gets its next header before its next name. No start reads it, so it is not worth damaging. */
function saltOf(path: string, bytes: Buffer): number | undefined {
  try {
    return decodeHeader(path, bytes, sequenceOf(path.split('/').at(-1)!)!)?.salt;
  } catch (thrown) {
    if (thrown instanceof UnreadableFileError) return undefined;
    throw thrown;
  }
}
