import { expect, test } from 'vitest';
import { ELECTION_TICKS, Group, learner, voter } from './group.ts';

const VOTING = /trial|election|transfer|take-over/;

test('an election is a pre-vote, a vote, and an entry of the new term', () => {
  const group = new Group([voter('a'), voter('b')]);
  group.tick(ELECTION_TICKS);
  expect(group.transcript(/^(?!.*(heartbeat|inquiry))/)).toEqual([
    'a>b trial for term 2?',
    'b>a trial: yes',
    'a>b election for term 2?',
    'b>a election: yes',
    'a>b append [2] after 1, commit 0',
    'b>a accepted 2',
  ]);
  expect(group.node('a').raft).toMatchObject({ state: 'leader', term: 2, commitIndex: 2, established: true });
});

test('a sole voter leads without a tick, but not before its vote is synced', () => {
  const group = Group.led('a');
  const a = group.node('a');
  a.restart();
  expect(a.raft.state).toBe('candidate');
  group.settle();
  expect(a.raft.established).toBe(true);
});

test('a vote is not sent before it is synced, and is remembered after a restart', () => {
  const group = new Group([...'abc'].map(voter));
  const c = group.node('c');
  const request = { kind: 'vote-request', term: 2, campaign: 'election', lastIndex: 1, lastTerm: 1 } as const;
  c.raft.step('a', request);
  expect(c.raft.hasOutput).toBe(false);
  group.settle();
  c.restart();
  c.raft.step('b', request);
  group.settle();
  expect(group.transcript()).toEqual(['c>a election: yes', 'c>b election: no']);
});

test('a member that was cut off comes back without raising the term', () => {
  const group = Group.led('abc');
  group.isolate('c');
  group.tick(10 * ELECTION_TICKS);
  group.isolate();
  group.tick(2);
  expect(group.all.map(({ raft }) => [raft.leader, raft.term])).toEqual(Array(3).fill(['a', 2]));
});

test('a member that alone cannot hear the leader gets no votes', () => {
  const group = Group.led('abc');
  group.drops = ({ from, to }) => from === 'a' && to === 'c';
  group.tick(10 * ELECTION_TICKS);
  expect(group.node('a').raft).toMatchObject({ state: 'leader', term: 2 });
});

test('a leader that can send but not receive steps down, and another is elected', () => {
  const group = Group.led('abc');
  group.drops = ({ to }) => to === 'a';
  group.tick(4 * ELECTION_TICKS);
  expect(group.leaders).toBe('b');
});

test('a member that lacks a committed entry is not elected', () => {
  const group = Group.led('abc');
  group.isolate('b');
  group.propose('a', 'x');
  group.isolate('a');
  group.tick(3 * ELECTION_TICKS);
  expect(group.leaders).toBe('c');
  expect(group.node('b').values).toEqual(['x']);
});

test('when the link to the leader closes, the first voter takes over at the next tick', () => {
  const group = Group.led('abc');
  group.isolate('a');
  for (const id of 'bc') group.node(id).raft.leaderUnreachable();
  group.tick(1, 'bc');
  expect(group.transcript(VOTING)).toEqual([
    'b>c trial for term 3?',
    'c>b trial: yes',
    'b>c election for term 3?',
    'c>b election: yes',
  ]);
  expect(group.node('b').raft.established).toBe(true);
});

test('if the first voter lags, the second takes over two ticks later', () => {
  const group = Group.led('abc');
  group.isolate('b');
  group.propose('a', 'x');
  group.isolate('a');
  for (const id of 'bc') group.node(id).raft.leaderUnreachable();
  group.tick(3, 'bc');
  expect(group.node('c').raft.established).toBe(true);
});

test('a closed link to a healthy leader causes no election', () => {
  const group = Group.led('abc');
  group.node('b').raft.leaderUnreachable();
  group.tick(1, 'b');
  group.tick();
  expect(group.all.map(({ raft }) => [raft.leader, raft.term])).toEqual(Array(3).fill(['a', 2]));
});

test('members whose timeouts are the same do not split the vote', () => {
  const group = new Group([...'abc'].map(voter), { timeoutFraction: () => 0 });
  group.tick(ELECTION_TICKS);
  expect(group.node('a').raft).toMatchObject({ state: 'leader', term: 2 });
});

test('learners never campaign, and a blank member is silent', () => {
  const group = Group.led([voter('a'), learner('b', 'non_voter')]);
  group.add('c');
  group.isolate('a');
  group.tick(5 * ELECTION_TICKS);
  expect(group.all.map(({ raft }) => raft.state)).toEqual(['leader', 'follower', 'follower']);
  expect(group.transcript()).toEqual([]);
});

test('a transfer brings the successor up to date, and then needs no timeout', () => {
  const group = Group.led('abc');
  const { raft } = group.node('a');
  raft.propose(Buffer.from('x'));
  expect(raft.transferTo('c')).toBeUndefined();
  expect(raft.successor).toBe('c');
  group.settle();
  expect(group.transcript(/^(a>c|c>a)/).slice(0, 5)).toEqual([
    'a>c append [3] after 2, commit 2',
    'c>a accepted 3',
    'a>c take-over',
    'c>a transfer for term 3?',
    'a>c transfer: yes',
  ]);
  expect(group.node('c').raft).toMatchObject({ established: true, electedByTransfer: true });
});

test('a transfer is refused for a learner or a silent voter, and is given up if it stalls', () => {
  const group = Group.led([...[...'abc'].map(voter), learner('d', 'non_voter')]);
  const { raft } = group.node('a');
  expect(raft.transferTo('d')?.reason).toBe('d is not a voter');
  group.isolate('c');
  raft.transferTo('c');
  group.tick(ELECTION_TICKS);
  expect(raft).toMatchObject({ state: 'leader', successor: null });
  expect(raft.transferTo('c')?.reason).toBe('c does not answer');
});
