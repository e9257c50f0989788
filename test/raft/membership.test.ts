import { expect, test } from 'vitest';
import { forceNewGroup } from '../../server/raft/bootstrap.ts';
import { ELECTION_TICKS, Group, learner, voter } from './group.ts';

const voters = (ids: string) => [...ids].map(voter);

test('a group of one grows to three with its data, and promotes only who is promotable', () => {
  const group = Group.led('a');
  const { raft } = group.node('a');
  group.propose('a', 'x');
  for (const added of [learner('b'), learner('c'), learner('d', 'non_voter')]) {
    group.add(added.id);
    expect(raft.proposeConfiguration([...raft.configuration, added])).toBeTypeOf('number');
    group.tick(3);
  }
  for (const node of group.all) {
    expect(node.raft.configuration).toEqual([...voters('abc'), learner('d', 'non_voter')]);
    expect([node.values, node.raft.removed]).toEqual([['x'], false]);
  }
});

test('a learner that answers but has not caught up is not promoted', () => {
  const group = Group.led('a');
  const { raft } = group.node('a');
  group.add('b').slowDisk = true;
  raft.proposeConfiguration([voter('a'), learner('b')]);
  group.tick(3 * ELECTION_TICKS);
  expect(raft.configuration).toEqual([voter('a'), learner('b')]);
});

test('changes are refused with the reason', () => {
  const group = Group.led('abc');
  const { raft } = group.node('a');
  const refused = (reason: RegExp, transient: boolean) => ({ reason: expect.stringMatching(reason), transient });
  expect(group.node('b').raft.proposeConfiguration(voters('ab'))).toEqual(refused(/not the leader/, true));
  expect(raft.proposeConfiguration(voters('a'))).toEqual(refused(/one voter/, false));
  expect(raft.proposeConfiguration(voters('abcc'))).toEqual(refused(/twice/, false));
  expect(Group.led('a').node('a').raft.proposeConfiguration([])).toEqual(refused(/last voter/, false));
  group.isolate('c');
  group.tick(ELECTION_TICKS);
  expect(raft.proposeConfiguration(voters('ac'))).toEqual(refused(/no live quorum.*no answer from c$/, false));
  expect(raft.proposeConfiguration(voters('ab'))).toBe(3);
  expect(raft.proposeConfiguration(voters('a'))).toEqual(refused(/in progress/, true));
});

test('no change is made before an entry of the leader’s own term commits', () => {
  const group = new Group(voters('abc'));
  group.drops = ({ message }) => message.kind === 'append';
  group.tick(ELECTION_TICKS);
  expect(group.node('a').raft.proposeConfiguration(voters('ab'))).toHaveProperty(
    'reason',
    'the leader has only just been elected',
  );
});

test('an isolated leader that is told to remove its peers commits nothing, and the change is rolled back', () => {
  const group = Group.led('abc');
  const { raft } = group.node('a');
  group.isolate('a');
  raft.proposeConfiguration(voters('ab'));
  group.propose('a', 'x');
  expect(raft.proposeConfiguration(voters('a'))).toMatchObject({ transient: true });
  group.tick(3 * ELECTION_TICKS);
  expect(raft.commitIndex).toBe(2);
  group.isolate();
  group.tick(2);
  group.node('a').restart();
  for (const node of group.all) expect([node.raft.configuration, node.raft.removed]).toEqual([voters('abc'), false]);
});

test('a removed member is told once the change has committed', () => {
  const group = Group.led('abc');
  group.node('a').raft.proposeConfiguration(voters('ab'));
  group.settle();
  expect(group.transcript()).toEqual(['a>b append [3] after 2, commit 2', 'b>a accepted 3', 'a>c removed']);
  expect(group.node('c').raft.removed).toBe(true);
});

test.each([voter('c'), learner('c', 'non_voter')])('a $role removed in its absence finds out by asking', (c) => {
  const group = Group.led([...voters('ab'), c]);
  group.isolate('c');
  group.node('a').raft.proposeConfiguration(voters('ab'));
  group.settle();
  group.isolate();
  group.node('c').restart();
  group.tick(2 * ELECTION_TICKS);
  expect(group.node('c').raft.removed).toBe(true);
  expect(group.node('a').raft).toMatchObject({ state: 'leader', term: 2 });
});

test('a member that is added again no longer counts itself removed', () => {
  const group = Group.led('abc');
  const { raft } = group.node('a');
  raft.proposeConfiguration(voters('ab'));
  group.settle();
  raft.proposeConfiguration([...voters('ab'), learner('c')]);
  group.tick(3);
  expect(group.node('c').raft).toMatchObject({ removed: false, configuration: voters('abc') });
});

test('a leader removes itself, without counting itself, and hands over at once', () => {
  const group = Group.led('abc');
  const [a, , c] = group.all;
  c.slowDisk = true;
  a.raft.proposeConfiguration(voters('bc'));
  group.settle();
  expect(a.raft).toMatchObject({ state: 'leader', commitIndex: 2 });
  c.slowDisk = false;
  group.settle();
  expect([group.leaders, a.raft.removed]).toEqual(['b', true]);
});

test('a leader that crashes while removing itself can still finish the job', () => {
  const group = Group.led('ab');
  group.isolate('a');
  group.node('a').raft.proposeConfiguration(voters('b'));
  group.settle();
  group.node('a').restart();
  group.isolate();
  group.tick(4 * ELECTION_TICKS);
  expect([group.leaders, group.node('a').raft.removed]).toEqual(['b', true]);
});

test('an address can be changed', () => {
  const group = Group.led('ab');
  const moved = [voter('a'), { ...voter('b'), address: 'elsewhere:2' }];
  group.node('a').raft.proposeConfiguration(moved);
  group.settle();
  expect(group.node('b').raft.configuration).toEqual(moved);
});

test('one survivor is forced into a new group with all that its log holds', () => {
  const group = Group.led('abc');
  group.propose('a', 'x');
  group.isolate('c');
  const c = group.node('c');
  c.restart((log) => forceNewGroup(log, 'c', 'c:1'));
  group.settle();
  expect([c.raft.established, c.raft.configuration, c.values]).toEqual([true, voters('c'), ['x']]);
});
