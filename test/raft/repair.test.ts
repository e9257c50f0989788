import { describe, expect, test } from 'vitest';
import { ELECTION_TICKS, Group, learner, voter } from './group.ts';

describe('snapshots', () => {
  /** `c` has missed entries that the leader has trimmed. */
  function leftBehind() {
    const group = Group.led('abc');
    group.isolate('c');
    group.propose('a', 'x');
    group.node('a').trim();
    group.isolate();
    group.tick(3);
    return group;
  }

  test('a follower behind the log gets one snapshot, and then what was written meanwhile', () => {
    const group = leftBehind();
    const [a, , c] = group.all;
    const snapshot = a.snapshot();
    group.propose('a', 'y');
    group.tick(3 * ELECTION_TICKS);
    expect(group.snapshotRequests).toEqual([{ from: 'a', to: 'c' }]);
    expect(a.log.retainedIndex).toBeLessThanOrEqual(snapshot.point.index);
    expect(c.install(snapshot)).toBe(true);
    a.raft.snapshotEnded('c');
    group.settle();
    expect(c.values).toEqual(['x', 'y']);
  });

  test('a failed transfer is asked for again after a pause', () => {
    const group = leftBehind();
    group.snapshotRequests = [];
    group.node('a').raft.snapshotEnded('c');
    group.tick(ELECTION_TICKS - 1);
    expect(group.snapshotRequests).toEqual([]);
    group.tick();
    expect(group.snapshotRequests).toHaveLength(1);
  });

  test('term, vote and members survive snapshot, restart, snapshot, restart; a stale snapshot is refused', () => {
    const group = leftBehind();
    const [a, , c] = group.all;
    const { hardState } = c.log;
    const stale = a.snapshot();
    group.sendSnapshots();
    c.restart();
    group.isolate('c');
    group.propose('a', 'y');
    a.trim();
    group.isolate();
    group.tick(ELECTION_TICKS);
    group.sendSnapshots();
    c.restart();
    expect([c.log.hardState, c.raft.configuration]).toEqual([hardState, a.raft.configuration]);
    expect(c.install(stale)).toBe(false);
    expect(c.values).toEqual(['x', 'y']);
  });

  test('a snapshot from a deposed leader is refused', () => {
    const group = leftBehind();
    const snapshot = group.node('a').snapshot();
    expect(group.node('c').install({ ...snapshot, term: snapshot.term - 1 })).toBe(false);
  });

  test('a follower with a damaged store gets a snapshot, and keeps the entries that it acknowledged beyond it', () => {
    const group = Group.led('ab');
    const [a, b] = group.all;
    group.propose('a', 'x');
    b.raft.requestSnapshot();
    group.tick();
    expect(group.snapshotRequests).toEqual([{ from: 'a', to: 'b' }]);
    const snapshot = a.snapshot();
    group.propose('a', 'y');
    expect(a.values).toEqual(['x', 'y']);
    expect(b.install(snapshot)).toBe(true);
    expect([b.log.lastIndex, b.raft.wantsSnapshot]).toEqual([4, false]);
  });

  test('a leader with a damaged store hands over, and is repaired', () => {
    const group = Group.led('abc');
    group.node('a').raft.requestSnapshot();
    group.tick(2);
    expect(group.snapshotRequests).toEqual([{ from: 'b', to: 'a' }]);
  });
});

describe('a member that may have lost entries', () => {
  test.each(['damaged', 'unsynced'] as const)('(%s) does not help to elect a leader that lacks them', (loss) => {
    const group = Group.led('abc');
    const [a, , c] = group.all;
    group.isolate('c');
    group.propose('a', 'x');
    a.loseAfter(2, loss);
    group.isolate('b');
    group.tick(10 * ELECTION_TICKS);
    expect(group.leaders).toBe('');
    group.isolate();
    group.tick(3 * ELECTION_TICKS);
    expect([group.leaders, a.values, c.values, a.log.hardState.loss]).toEqual(['b', ['x'], ['x'], 'none']);
  });

  test('is caught up by a leader that believed it had them, and remembers its loss until then', () => {
    const group = Group.led('abc');
    const [a, , c] = group.all;
    group.propose('a', 'x');
    c.loseAfter(1, 'damaged');
    group.drops = ({ message }) => message.kind === 'append';
    group.tick(3);
    c.restart();
    expect([c.log.hardState.loss, a.raft.follower('c')?.matchIndex]).toEqual(['damaged', 0]);
    expect(a.raft.transferTo('c')?.reason).toBe('c is repairing its data');
    group.isolate();
    group.tick(4);
    expect([c.log.hardState.loss, c.values]).toEqual(['none', ['x']]);
  });

  test('is not cleared by a heartbeat from before the loss, nor counted for an answer from before it', () => {
    const group = Group.led('abc');
    const [a, , c] = group.all;
    group.propose('a', 'x');
    c.loseAfter(2, 'damaged');
    const old = { term: 2, incarnation: 0, matchIndex: 2, commitIndex: 2, lastIndex: 2, read: 0 };
    c.raft.step('a', { kind: 'heartbeat', ...old });
    group.drops = ({ message }) => message.kind === 'append';
    group.settle();
    a.raft.step('c', { kind: 'accepted', term: 2, incarnation: 0, matchIndex: 3 });
    expect([c.log.hardState.loss, a.raft.follower('c')?.matchIndex]).toEqual(['damaged', 0]);
  });

  test('after a power cut everywhere, all voters together elect the longest log that survived', () => {
    const group = Group.led('abc');
    group.propose('a', 'x', 'y', 'z');
    group.all.forEach((node, position) => node.loseAfter(2 + position, 'unsynced'));
    group.isolate('c');
    group.tick(5 * ELECTION_TICKS);
    expect(group.leaders).toBe('');
    group.isolate();
    group.tick(3 * ELECTION_TICKS);
    for (const node of group.all) expect([node.values, node.log.hardState.loss]).toEqual([['x', 'y'], 'none']);
  });

  test('a sole voter goes on with what it has, and a replica that had applied more is replaced by a snapshot', () => {
    const group = Group.led([voter('a'), learner('b', 'non_voter')]);
    const [a, b] = group.all;
    group.propose('a', 'x', 'y', 'z');
    group.tick();
    b.trim();
    a.loseAfter(3, 'unsynced');
    group.tick(2);
    group.sendSnapshots();
    group.propose('a', 'w');
    group.tick();
    expect([a.values, b.values]).toEqual(Array(2).fill(['x', 'w']));
  });

  test('damage on a majority elects nobody', () => {
    const group = Group.led('abc');
    for (const id of 'ab') group.node(id).loseAfter(1, 'damaged');
    group.tick(10 * ELECTION_TICKS);
    expect(group.leaders).toBe('');
  });
});
