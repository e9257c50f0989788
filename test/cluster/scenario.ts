import { sleep } from '../../server/host/clock.ts';
import type { Command } from '../simulation/client.ts';
import type { Machine } from '../simulation/machine.ts';
import type { Plan } from '../simulation/plan.ts';
import { World } from '../simulation/world.ts';

const CALM = { voters: 3, shards: 2, spread: false, sync: 'batch', networkLatencyMs: 2, diskLatencyMs: 2 } as const;

/** A simulated cluster with no faults but the story's own. Its first machine leads; its last is spare, and not started. */
export class Scenario extends World {
  /** What went wrong in a member: an exception, a halt or a logged error. */
  readonly complaints: unknown[] = [];
  override readonly fail = (cause: unknown) => void this.complaints.push(cause);

  /** The reply, with an error as its text. */
  async ask(machine: Machine, ...command: Command) {
    const reply = await this.call(machine.name, command);
    return reply instanceof Error ? reply.message : reply;
  }

  wait(durationMs: number) {
    return sleep(this.clock, durationMs);
  }

  started(machine: Machine) {
    machine.start();
    return this.eventually(`${machine.name} has started`, () => machine.server ?? false);
  }

  /** The name of each shard's leader, as `machine` sees it. */
  leadersSeenBy(machine: Machine) {
    return machine.server!.status().shards.map(({ leader }) => this.machines.find(({ id }) => id === leader)?.name);
  }

  /** Sets `key0` and onwards to values of 200 bytes. */
  async fill(machine: Machine, count: number) {
    const connection = this.connect(machine.name);
    for (let at = 0; at < count; at++) await connection.send([['SET', `key${at}`, valueOf(at)]], 10_000)[0];
    connection.close();
  }
}

export const valueOf = (at: number) => `value ${at} `.padEnd(200, '.');

/** Runs `story` in a formed cluster, and fails on any complaint that it leaves. */
export async function scenario(
  story: (world: Scenario, ...machines: Machine[]) => Promise<void>,
  plan: Partial<Plan> = {},
  seed = 1,
) {
  const world = new Scenario(seed, { ...CALM, ...plan });
  await world.clock.settle(world.operator.form().then(() => story(world, ...world.machines)));
  if (world.complaints.length > 0) throw world.complaints[0];
}
