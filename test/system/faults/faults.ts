import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { CommitTrap } from '../../simulation/plan.ts';
import type { SeededRandom } from '../../simulation/random.ts';
import { eventually } from '../../support/eventually.ts';
import type { FirkinCluster } from '../../support/firkin-cluster.ts';
import { PeerNetwork } from '../../support/peer-network.ts';
import { tempFolder } from '../../support/temp-folder.ts';
import { findIllegalGroups } from './history.ts';
import { Workload, type ShapeName } from './workload.ts';

const PRELOADS = ['volatile-log.js', 'commit-trap.js'].flatMap((name) => [
  '--import',
  fileURLToPath(new URL(name, import.meta.url)),
]);
/** The acknowledged writes that show a cluster to be working, during a fault and after it. */
const WRITES = 60;

interface Rig {
  readonly cluster: FirkinCluster;
  readonly network: PeerNetwork;
  readonly workload: Workload;
  readonly random: SeededRandom;
  readonly trapPath: string;
}

/** Each ends with every member running and linked. A sleep here sets how long a fault lasts; nothing waits on one. */
export const FAULTS = {
  async 'kill -9 of the leader'({ cluster, workload }) {
    const leader = await cluster.leader();
    await leader.kill();
    await workload.progress(WRITES);
    await leader.start();
  },

  async 'kill -9 of any member'({ cluster, random }) {
    const member = random.pick(cluster.members);
    await member.kill();
    await member.start();
  },

  async 'a power cut'({ cluster }) {
    await Promise.all(cluster.members.map((member) => member.kill()));
    await Promise.all(cluster.members.map((member) => member.start()));
  },

  async 'SIGSTOP of the leader'({ cluster, workload }) {
    const leader = await cluster.leader();
    leader.pause();
    await workload.progress(WRITES);
    leader.resume();
  },

  async 'an isolated leader'({ cluster, network, workload }) {
    network.isolate(await cluster.leader());
    await workload.progress(WRITES);
    network.heal();
  },

  async 'a leader that wakes up isolated, and does not know that it was replaced'({ cluster, network, workload }) {
    const leader = await cluster.leader();
    // A write that it cannot commit would hold up the reads behind it, and hide any that are stale.
    workload.readOnlyPorts = cluster.ports;
    await sleep(200);
    leader.pause();
    network.isolate(leader);
    workload.readOnlyPorts = [leader.port];
    await workload.progress(WRITES);
    leader.resume();
    await sleep(500);
    workload.readOnlyPorts = [];
    network.heal();
  },

  async 'a leader that can send but not hear'({ cluster, network, workload }) {
    const leader = await cluster.leader();
    network.cut((_, to) => to === leader);
    await workload.progress(WRITES);
    network.heal();
  },

  async 'links that break while replies are on their way'({ cluster, network, workload, random }) {
    for (let round = 0; round < 3; round++) {
      const follower = random.pick(await cluster.followers());
      network.cut((_, to) => to === follower);
      await sleep(random.between(50, 150));
      network.reset();
      network.heal();
      await workload.progress(WRITES);
    }
  },

  async 'leaders that move between members'({ cluster, random }) {
    const ids = await Promise.all(cluster.members.map((member) => member.id()));
    const offset = random.between(0, ids.length - 1);
    for (const { shard } of (await cluster.members[0].status()).shards) {
      const id = ids[(shard + offset) % ids.length];
      await eventually(() => random.pick(cluster.members).admin((client) => client.transfer(id, shard)));
    }
  },
} satisfies Record<string, (rig: Rig) => Promise<void>>;

export type FaultName = keyof typeof FAULTS;

/** Only a commit that involves two members has steps between which one of them can die alone. */
async function killInCommit(rig: Rig, trap: CommitTrap): Promise<void> {
  const { cluster, random, trapPath } = rig;
  writeFileSync(trapPath, JSON.stringify(trap));
  await FAULTS['leaders that move between members'](rig);
  const member = random.pick(cluster.members);
  member.program.signal('SIGUSR2');
  await eventually(() => !member.program.running);
  await member.start();
}

export interface Trial {
  readonly shapes: readonly ShapeName[];
  readonly faults: readonly (FaultName | CommitTrap)[];
  readonly random: SeededRandom;
  readonly dist?: string;
}

export interface Verdict {
  readonly illegalGroups: string[];
  readonly surprises: string[];
  readonly transactions: number;
  readonly unknownOutcomes: number;
}

/** Runs clients on a new cluster of three through the faults, one after another, and checks what they saw. */
export async function runTrial({ shapes, faults, random, dist }: Trial): Promise<Verdict> {
  const network = new PeerNetwork();
  const trapPath = join(tempFolder(), 'trap.json');
  const cluster = await network.startCluster({ dist, nodeFlags: PRELOADS, env: { COMMIT_TRAP: trapPath } });
  const workload = new Workload(cluster.ports, shapes, random.fork());
  await workload.progress(WRITES);
  const rig = { cluster, network, workload, random, trapPath };
  for (const fault of faults) {
    const name = JSON.stringify(fault);
    try {
      await (typeof fault === 'string' ? FAULTS[fault](rig) : killInCommit(rig, fault));
      await cluster.settled();
      await workload.progress(WRITES);
    } catch (cause) {
      const logs = cluster.members.map(({ program }) => program.stdout.slice(-3000) + program.stderr);
      throw new Error(`no recovery from ${name}\n${logs.join('\n')}`, { cause });
    }
    const dead = cluster.members.find(({ program }) => !program.running)?.program;
    if (dead !== undefined) throw new Error(`a member died after ${name}\n${dead.stdout.slice(-3000)}${dead.stderr}`);
  }
  await workload.finish();
  const { history, surprises } = workload;
  return {
    illegalGroups: await findIllegalGroups(history),
    surprises,
    transactions: history.length,
    unknownOutcomes: history.filter(({ token, return: returned }) => token && returned === undefined).length,
  };
}
