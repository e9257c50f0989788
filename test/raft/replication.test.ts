import { expect, test } from 'vitest';
import { ELECTION_TICKS, Group, voter } from './group.ts';

test('a write costs one append and one answer; the commit index rides on the next message', () => {
  const group = Group.led('ab');
  group.propose('a', 'x', 'y');
  group.propose('a', 'z');
  group.node('a').raft.heartbeatNow();
  group.settle();
  expect(group.transcript()).toEqual([
    'a>b append [3 4] after 2, commit 2',
    'b>a accepted 4',
    'a>b append [5] after 4, commit 4',
    'b>a accepted 5',
    'a>b heartbeat, commit 5',
    'b>a heartbeat-reply',
  ]);
  expect(group.node('b').values).toEqual(['x', 'y', 'z']);
});

test('an idle leader beats more slowly, but not before it has told of the last commit', () => {
  const group = Group.led('ab', { idleHeartbeatTicks: 4 });
  group.tick(8);
  expect(group.transcript(/^a/)).toHaveLength(2);
  group.propose('a', 'x');
  group.tick();
  expect(group.node('b').values).toEqual(['x']);
});

test('only synced copies count, the leader’s included', () => {
  const group = Group.led('abc');
  const [a, b, c] = group.all;
  a.slowDisk = c.slowDisk = true;
  group.propose('a', 'x');
  group.tick(3 * ELECTION_TICKS);
  expect([a.values, b.values, group.leaders]).toEqual([[], [], 'a']);
  c.slowDisk = false;
  group.settle();
  expect(a.values).toEqual(['x']);
});

test('a sync that began before a truncation does not vouch for the entries that replaced it', () => {
  const group = Group.led('abc');
  const c = group.node('c');
  const append = (term: number) => {
    const entries = [{ index: 3, term, kind: 'data' as const, data: Buffer.from(`${term}`) }];
    return { kind: 'append' as const, term, previousIndex: 2, previousTerm: 2, commitIndex: 2, entries };
  };
  c.raft.step('a', append(2));
  c.beginSync();
  c.raft.step('b', append(3));
  c.sync();
  expect([c.log.syncedIndex, c.raft.hasOutput]).toEqual([2, false]);
  c.sync();
  group.flush(c);
  expect(group.wire).toMatchObject([{ to: 'b', message: { kind: 'accepted', term: 3, matchIndex: 3 } }]);
});

test('appends are pipelined up to the window, and go on as answers come', () => {
  const group = Group.led('ab', { maxAppendBytes: 1000, maxInFlightBytes: 3000 });
  const b = group.node('b');
  b.slowDisk = true;
  group.propose('a', ...Array(10).fill('x'.repeat(1000)));
  expect(group.transcript().map((line) => line.slice(0, 14))).toEqual([3, 4, 5].map((n) => `a>b append [${n}]`));
  b.slowDisk = false;
  group.settle();
  expect(group.node('a').values).toHaveLength(10);
});

test('a lost append is found by an empty one, and only then sent again', () => {
  const group = Group.led('ab');
  group.isolate('b');
  group.propose('a', 'x');
  group.isolate();
  group.tick(3);
  expect(group.transcript(/append|accepted|rejected/)).toEqual([
    'a>b append [] after 3, commit 2',
    'b>a rejected 3, try 2',
    'a>b append [] after 2, commit 2',
    'b>a accepted 2',
    'a>b append [3] after 2, commit 2',
    'b>a accepted 3',
  ]);
});

test('a follower that reconnects catches up without a tick', () => {
  const group = Group.led('abc');
  group.isolate('c');
  group.propose('a', 'x');
  group.isolate();
  group.node('a').raft.peerReconnected('c');
  group.settle();
  expect(group.node('c').values).toEqual(['x']);
});

test('a deposed leader’s long uncommitted tail is replaced after one rejection', () => {
  const group = Group.led('abc');
  group.isolate('a');
  group.propose('a', ...Array(50).fill('lost'));
  group.tick(2 * ELECTION_TICKS);
  group.propose('b', ...Array(50).fill('kept'));
  group.transcript();
  group.isolate();
  group.tick(2);
  expect(group.transcript(/rejected/)).toHaveLength(1);
  expect(group.node('a').values).toEqual(Array(50).fill('kept'));
});

test('a heartbeat that overtakes an append does not commit the entry that the append replaces', () => {
  const group = Group.led('abc');
  group.isolate('a');
  group.propose('a', 'lost');
  group.tick(2 * ELECTION_TICKS);
  group.drops = ({ to, message }) => to === 'a' && message.kind === 'append';
  group.tick(2);
  expect(group.node('a').raft).toMatchObject({ leader: 'b', commitIndex: 2, leaderCommitIndex: 3 });
});

test('an entry of an earlier term is not committed by counting copies', () => {
  const group = Group.led('abc', { maxAppendBytes: 1 });
  const a = group.node('a');
  group.isolate('a');
  group.propose('a', 'x');
  a.restart();
  group.drops = ({ message }) => message.kind === 'append' && message.entries.some(({ term }) => term > 2);
  for (const id of 'bc') group.node(id).raft.leaderUnreachable();
  group.tick(ELECTION_TICKS + 3, 'a');
  expect([a.raft.follower('b')?.matchIndex, a.raft.commitIndex, a.raft.established]).toEqual([3, 2, false]);
});

test('a read asks only as many voters as a quorum needs, and one round serves all who wait', () => {
  const group = Group.led('abcde');
  const { raft } = group.node('a');
  raft.requestRead();
  const read = raft.requestRead();
  expect(raft.confirmedRead).toBe(0);
  group.settle();
  expect(group.transcript(/^a/)).toEqual(['a>b heartbeat, commit 2', 'a>c heartbeat, commit 2']);
  expect(raft.confirmedRead).toBe(read);
});

test('a read that gets no answer asks everyone at the next tick, and later reads avoid the silent voter', () => {
  const group = Group.led('abc', { heartbeatTicks: 4, idleHeartbeatTicks: 4 });
  const { raft } = group.node('a');
  group.isolate('b');
  const first = raft.requestRead();
  group.settle();
  expect(raft.confirmedRead).toBe(0);
  group.tick();
  expect(raft.confirmedRead).toBe(first);
  const second = raft.requestRead();
  group.settle();
  expect(raft.confirmedRead).toBe(second);
});

test('a leader that was replaced while it slept confirms no read', () => {
  const group = Group.led('abc');
  group.isolate('a');
  group.tick(2 * ELECTION_TICKS, 'bc');
  group.isolate();
  const { raft } = group.node('a');
  raft.requestRead();
  group.settle();
  expect(raft).toMatchObject({ confirmedRead: 0, state: 'follower' });
});

test('a group of one confirms a read at once, and has nothing to say when idle', () => {
  const { raft } = Group.led([voter('a')]).node('a');
  raft.tick();
  expect(raft.hasOutput).toBe(false);
  expect(raft.requestRead()).toBe(raft.confirmedRead);
});
