/** The protocol alone, under what TCP never does to the whole server: any message lost, doubled or overtaken. */
import { expect, test } from 'vitest';
import { votersOf, type Entry } from '../../server/wal/entry.ts';
import { SeededRandom } from '../simulation/random.ts';
import { ELECTION_TICKS, Group, learner, voter, type Node, type Snapshot } from './group.ts';

const RUNS = Number(process.env.FIRKIN_RAFT_RUNS ?? 150);
const STEPS = 4000;

function check(condition: boolean, invariant: string): void {
  if (!condition) throw new Error(invariant);
}

function run(seed: number): number {
  const random = new SeededRandom(seed);
  const options = { timeoutFraction: () => random.fraction(), maxAppendBytes: 300, maxInFlightBytes: 900 };
  const group = new Group([...'abcde'.slice(0, random.between(1, 5))].map(voter), options);
  for (const id of 'abcde') if (!group.nodes.has(id)) group.add(id);
  const committed: Entry[] = [];
  const commitTerms: number[] = [];
  const leaders = new Map<number, string>();
  const reads = new Map<string, { term: number; read: number; deposed: boolean }>();
  const snapshots: (Snapshot & { to: string })[] = [];

  /** On a majority of a configuration that may have committed it, unless a copy has been destroyed since. */
  function checkSynced({ log, raft }: Node, { index, term }: Entry): void {
    const holds = ({ log }: Node) =>
      log.hardState.incarnation > 0 ||
      log.baseIndex >= index ||
      (log.syncedIndex >= index && log.termAt(index) === term);
    const majorities = log.state.configurations.slice(-2).map(({ members }) => votersOf(members));
    const synced = majorities.some((ids) => 2 * ids.filter((id) => holds(group.node(id))).length > ids.length);
    check(synced || raft.state !== 'leader', 'a committed entry is synced on a majority');
    commitTerms[index - 1] = raft.term;
  }

  function observe(node: Node): void {
    const { id, raft } = node;
    group.flush(node);
    for (const entry of node.apply()) {
      if (entry.index > committed.length) checkSynced(node, entry);
      const first = (committed[entry.index - 1] ??= entry);
      check(first.term === entry.term && first.data.equals(entry.data), 'members apply the same entries');
    }
    if (raft.state !== 'leader') return;
    check((leaders.get(raft.term) ?? id) === id, 'a term has one leader');
    leaders.set(raft.term, id);
    const last = committed[commitTerms.findLastIndex((term) => term < raft.term)];
    const complete = last === undefined || last.index < node.log.baseIndex || node.log.termAt(last.index) === last.term;
    check(complete, 'a leader has all that was committed before its term');
    const pending = reads.get(id);
    if (pending?.term === raft.term && raft.confirmedRead >= pending.read) {
      check(!pending.deposed, 'no read is confirmed that began after a later election');
    }
  }

  function lead({ id, raft }: Node): void {
    const choice = random.fraction();
    const other = random.pick(group.all).id;
    const rest = raft.configuration.filter((peer) => peer.id !== other);
    if (choice < 0.6) raft.propose(random.bytes(4));
    else if (choice < 0.88)
      reads.set(id, { term: raft.term, read: raft.requestRead(), deposed: Math.max(...leaders.keys()) > raft.term });
    else if (choice < 0.9) raft.transferTo(other);
    else if (choice < 0.92) raft.proposeConfiguration(rest);
    else if (rest.length === raft.configuration.length) raft.proposeConfiguration([...rest, learner(other)]);
  }

  function harm(node: Node): void {
    const choice = random.fraction();
    const sound = group.all.every(({ log, raft }) => log.hardState.loss === 'none' && !raft.wantsSnapshot);
    if (choice < 0.3) node.restart();
    else if (choice < 0.5) node.trim();
    else if (choice < 0.6) node.raft.leaderUnreachable();
    else if (choice < 0.7) group.isolate(node.id + random.pick(['', ...'abcde']));
    else if (choice < 0.8) group.isolate();
    else if (sound && !node.dirty && group.all.every(({ raft }) => votersOf(raft.configuration).length >= 3)) {
      if (choice < 0.84) node.raft.requestSnapshot();
      else {
        node.loseAfter(random.between(node.log.baseIndex, node.log.lastIndex), 'damaged');
        if (random.chance(0.5)) group.isolate(group.leaders);
      }
      harmed = true;
    }
  }

  let harmed = false;
  const lossRate = random.pick([0, 0.02, 0.2]);
  for (let step = 0; step < STEPS; step++) {
    const node = random.pick(group.all);
    const choice = random.fraction();
    if (choice < 0.6 && group.wire.length > 0) {
      const at = random.chance(0.8) ? 0 : random.between(0, group.wire.length - 1);
      const [letter] = group.wire.splice(at, 1);
      if (random.chance(0.05)) group.wire.push(letter);
      if (!group.drops(letter) && !random.chance(lossRate))
        group.node(letter.to).raft.step(letter.from, letter.message);
      observe(group.node(letter.to));
    } else if (choice < 0.74) {
      if (random.chance(0.3)) node.beginSync();
      else node.sync();
    } else if (choice < 0.88) node.raft.tick();
    else if (choice < 0.97) {
      if (node.raft.state === 'leader' && node.raft.successor === null) lead(node);
    } else if (choice < 0.98) harm(node);
    else if (snapshots.length > 0) {
      const snapshot = snapshots.shift()!;
      if (random.chance(0.8)) group.node(snapshot.to).install(snapshot);
      group.node(snapshot.from).raft.snapshotEnded(snapshot.to);
    }
    for (const { from, to } of group.snapshotRequests.splice(0)) {
      const sender = group.node(from);
      if (sender.raft.wantsSnapshot || sender.applied.length === 0) sender.raft.snapshotEnded(to);
      else snapshots.push({ ...sender.snapshot(), to });
    }
    observe(node);
  }

  group.isolate();
  for (const { from, to } of snapshots) group.node(from).raft.snapshotEnded(to);
  for (let tick = 0; tick < 15 * ELECTION_TICKS; tick++) {
    group.tick();
    group.snapshotRequests = group.snapshotRequests.filter(({ from }) => !group.node(from).raft.wantsSnapshot);
    group.sendSnapshots();
  }
  const leader = group.all.find(({ raft }) => raft.established);
  // The group may have shrunk until the harmed member was no minority.
  const small = group.all.some(({ raft }) => votersOf(raft.configuration).length < 3);
  if (harmed && small && (leader === undefined || leader.raft.wantsSnapshot)) return committed.length;
  check(leader !== undefined, 'a leader is elected once faults stop');
  for (const { id } of leader!.raft.configuration) {
    const { applied } = group.node(id);
    check(applied.length === leader!.log.lastIndex, `${id} catches up once faults stop`);
    check(
      committed.every(({ index, term }) => applied[index - 1].term === term),
      'nothing committed is lost',
    );
  }
  return committed.length;
}

test(`${RUNS} random runs stay safe, and recover`, { timeout: 120_000 + 100 * RUNS }, () => {
  let committed = 0;
  for (let seed = 1; seed <= RUNS; seed++) {
    try {
      committed += run(seed);
    } catch (cause) {
      throw new Error(`seed ${seed}: ${cause}`, { cause });
    }
  }
  expect(committed / RUNS).toBeGreaterThan(20);
});
