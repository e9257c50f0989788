import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../../server/cli/table.ts';
import { MIB } from '../../server/host/limits.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { startCluster, type FirkinCluster } from '../support/firkin-cluster.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { Program } from '../support/program.ts';
import { etcdLeader, startEtcdCluster } from './etcd-cluster.ts';
import type { Bench } from './harness.ts';
import { elapsedMs, median, redisBenchmark, residentBytes } from './measure.ts';
import { firkinWrite, WriteProbe, type Write } from './write-probe.ts';

const TRIALS = 10;
const STEADY_LOAD_MS = 600_000;
const JOIN_KEYS = 2_000_000;
/** So that no failover meets a backoff or a quiet period left by the one before. */
const REST_MS = 1000;

/** A cluster of three, as one failover sees it. */
type Arrange = () => Promise<{
  leader: { readonly program: Program; start(): Promise<unknown> };
  throughFollower: Write;
}>;

export default async function cluster(bench: Bench): Promise<void> {
  for (const [name, measure] of Object.entries({ failover, handover, join, steady })) {
    await bench.part(name, () => measure(bench));
    cleanUp();
  }
}

async function failover(bench: Bench): Promise<void> {
  const [firkin, etcd] = await Promise.all([startCluster(), startEtcdCluster()]);
  const arrangeFirkin: Arrange = async () => {
    await firkin.settled();
    return { leader: await firkin.leader(), throughFollower: firkinWrite((await firkin.followers())[0].port) };
  };
  const arrangeEtcd: Arrange = async () => {
    const leader = await etcdLeader(etcd);
    return { leader, throughFollower: etcd.find((member) => member !== leader)!.write };
  };
  for (const [signal, atMost] of [
    ['SIGKILL', 0.5],
    ['SIGSTOP', 1],
  ] as const) {
    const [ours, theirs]: number[][] = [[], []];
    for (let trial = 0; trial < bench.scaled(TRIALS); trial++) {
      ours.push(await failoverGapMs(arrangeFirkin, signal));
      theirs.push(await failoverGapMs(arrangeEtcd, signal));
    }
    bench.report(`Gap in writes after ${signal} of the leader`, median(ours) / median(theirs), {
      unit: 'x etcd',
      target: { atMost },
      detail: `Firkin ${describe(ours)}; etcd ${describe(theirs)}`,
    });
  }
}

async function failoverGapMs(arrange: Arrange, signal: 'SIGKILL' | 'SIGSTOP'): Promise<number> {
  await sleep(REST_MS);
  const { leader, throughFollower } = await arrange();
  const probe = new WriteProbe(throughFollower);
  const gapMs = await probe.gapMs(() => leader.program.signal(signal));
  probe.stop();
  if (signal === 'SIGSTOP') leader.program.signal('SIGCONT');
  else await leader.program.exited.then(() => leader.start());
  return gapMs;
}

function describe(gapsMs: readonly number[]): string {
  const [least, middle, most] = [Math.min(...gapsMs), median(gapsMs), Math.max(...gapsMs)].map(Math.round);
  return `median ${middle} ms (${least} to ${most})`;
}

async function handover(bench: Bench): Promise<void> {
  const firkin = await startCluster();
  const [bystander, ...others] = firkin.members;
  // redis-benchmark exits at its first error.
  const loadFlags = ['-p', bystander.port, '-t', 'set', '-c', 50, '-r', 100_000, '-d', 100, '-n', 1e9, '-q'];
  const load = new Program('redis-benchmark', loadFlags.map(String));
  const probe = new WriteProbe(firkinWrite(bystander.port));
  const gapsMs = { 'FIRKIN TRANSFER': [] as number[], SIGTERM: [] as number[] };
  for (let trial = 0; trial < bench.scaled(TRIALS); trial++) {
    await sleep(REST_MS);
    const leader = await firkin.leader();
    const heir = others.find((member) => member !== leader)!;
    const id = await heir.id();
    gapsMs['FIRKIN TRANSFER'].push(await probe.gapMs(() => bystander.admin((client) => client.transfer(id))));
    gapsMs.SIGTERM.push(await probe.gapMs(() => heir.stop()));
    await heir.start();
    await firkin.settled();
  }
  for (const [how, gaps] of Object.entries(gapsMs)) {
    const row = { unit: 'ms', target: { atMost: 100 }, detail: describe(gaps) };
    bench.report(`Longest gap in a handover by ${how}, under load`, Math.max(...gaps), row);
  }
  const errors = load.running ? probe.errors : [...probe.errors, load.stderr];
  bench.report('Errors in those handovers', errors.length, { target: { atMost: 0 }, detail: errors[0] });
}

async function join(bench: Bench): Promise<void> {
  const [first, joiner] = await Promise.all([startFirkin({ peer: true }), startFirkin({ peer: true })]);
  await first.admin((client) => client.init());
  await first.ready();
  await redisBenchmark(first.port, ['-t', 'set', '-n', bench.scaled(JOIN_KEYS), '-r', 2e9, '-d', 1024, '-P', 64]);
  const sizeBytes = (await first.status()).shards.reduce((sum, { storage }) => sum + storage.liveBytes, 0);

  const probe = new WriteProbe(firkinWrite(first.port));
  const senderBeforeBytes = residentBytes(first.pid);
  let senderPeakBytes = senderBeforeBytes;
  const joinMs = await elapsedMs(async () => {
    const adding = first.admin((client) => client.addMember(joiner.peerAddress));
    const joined = async (): Promise<boolean> => {
      senderPeakBytes = Math.max(senderPeakBytes, residentBytes(first.pid));
      const { shards } = await first.status();
      return shards.every(({ members }) => members.filter(({ role }) => role === 'voter').length === 2);
    };
    await Promise.all([adding, eventually(joined, { timeoutMs: 1_800_000, intervalMs: 100 })]);
  });
  bench.report('Rate at which a new member becomes a voter', sizeBytes / MIB / (joinMs / 1000), {
    unit: 'MiB/s',
    detail: `${formatBytes(sizeBytes)} in ${(joinMs / 1000).toFixed(1)} s; ${probe.errors.length} writes failed meanwhile`,
  });
  bench.report('Peak memory of the new member', residentBytes(joiner.pid, 'VmHWM') / MIB, {
    unit: 'MiB',
    detail: `the sender went from ${formatBytes(senderBeforeBytes)} to at most ${formatBytes(senderPeakBytes)}`,
  });
}

async function steady(bench: Bench): Promise<void> {
  const firkin = await startCluster();
  const before = await sumOfTerms(firkin);
  const durationMs = bench.scaled(STEADY_LOAD_MS);
  const endMs = performance.now() + durationMs;
  const requests = 200_000;
  let commands = 0;
  const saturate = async (port: number): Promise<void> => {
    for (let round = 0; performance.now() < endMs; round++) {
      const test = round % 4 === 3 ? 'get' : 'set';
      await redisBenchmark(port, ['-t', test, '-n', requests, '-c', 50, '-P', 16, '-r', 1e6, '-d', 256]);
      commands += requests;
    }
  };
  const showLogs = (): void => firkin.members.forEach(({ program }) => bench.log(program.stdout + program.stderr));
  const loadMs = await elapsedMs(() => Promise.all(firkin.ports.map(saturate))).catch((error: unknown) => {
    showLogs();
    throw error;
  });
  const elections = (await sumOfTerms(firkin)) - before;
  if (elections > 0) showLogs();
  const peak = formatBytes(Math.max(...firkin.members.map(({ pid }) => residentBytes(pid, 'VmHWM'))));
  bench.report('Elections under full load through all three members', elections, {
    target: { atMost: 0 },
    detail: `${commands} commands in ${Math.round(loadMs / 1000)} s; the largest member peaked at ${peak}`,
  });
}

async function sumOfTerms({ members }: FirkinCluster): Promise<number> {
  const views = await Promise.all(members.map((member) => member.status()));
  return views[0].shards.reduce(
    (sum, { shard }) => sum + Math.max(...views.map(({ shards }) => shards[shard].term)),
    0,
  );
}
