import { eventually } from '../../support/eventually.ts';
import type { FirkinCluster } from '../../support/firkin-cluster.ts';
import type { FirkinMember } from '../../support/firkin-member.ts';
import type { Program } from '../../support/program.ts';

export const JOBS = Number(process.env.QUEUE_JOBS ?? 5000);
const ROUNDS = Number(process.env.QUEUE_FAILOVERS ?? 2);
/** How long a queue may make no progress before its remaining jobs count as lost. */
const STALL_MS = 30_000;

export interface Application {
  /** Enqueues the jobs from `first` to before `end` through `port`. It tries each again until it is acknowledged. */
  produce(port: number, first: number, end: number): Promise<unknown>;
  /** The jobs that workers have run. They are counted outside the database. */
  done(): ReadonlySet<number>;
}

/**
 * Puts `JOBS` jobs through an application. In each round the leader is killed while jobs are being added through it and
 * worked on, and then started again. `survivor` is never the one that is killed. Returns the jobs that never ran.
 */
export async function lostInFailovers(
  cluster: FirkinCluster,
  survivor: FirkinMember,
  application: Application,
  { jobs = JOBS, rounds = ROUNDS, stallMs = STALL_MS } = {},
): Promise<number[]> {
  for (let round = 0; round < rounds; round++) {
    const [first, end] = [round, round + 1].map((n) => Math.floor((n * jobs) / rounds));
    const leader = cluster.members.filter((member) => member !== survivor)[round % 2];
    const id = await leader.id();
    await eventually(() => leader.admin((client) => client.transfer(id)));

    const produced = application.produce(leader.port, first, end);
    await Promise.race([
      eventually(() => [...application.done()].filter((job) => job >= first).length >= (end - first) / 10),
      produced.then(() => new Promise(() => {})),
    ]);
    await leader.kill();
    await cluster.leader();
    await leader.start();
    await cluster.settled();
    await produced;
    await drained(application, end, stallMs);
  }
  const done = application.done();
  return Array.from({ length: jobs }, (_, job) => job).filter((job) => !done.has(job));
}

async function drained(application: Application, count: number, stallMs: number): Promise<void> {
  for (let size = application.done().size; size < count; size = application.done().size) {
    const progressed = await eventually(() => application.done().size > size, { timeoutMs: stallMs }).catch(
      () => false,
    );
    if (!progressed) return;
  }
}

/** The jobs for which a worker has printed `done N`. */
export function printedBy(worker: Program): Set<number> {
  if (!worker.running) throw new Error(`the worker has exited:\n${worker.stdout.slice(-2000)}${worker.stderr}`);
  return new Set(Array.from(worker.stdout.matchAll(/^done (\d+)\n/gm), (match) => Number(match[1])));
}
