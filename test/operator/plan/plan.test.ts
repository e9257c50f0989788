import { describe, expect, test } from 'vitest';
import { SECRETS_CREATED, SETS_CREATED, table } from './table.ts';
import { BAD_IMAGE, World } from './world.ts';

const MIB = 2 ** 20;
const STORAGE = { size: '10Gi' };

const SETS_UPDATED = ['Updating the StatefulSet db', 'Updating the StatefulSet db-read'];

test('a new cluster starts on pod 0, and gains one member at a time', () => {
  expect(new World({ readReplicas: 1 }).settle()).toEqual([
    ...SECRETS_CREATED,
    ...SETS_CREATED,
    'Starting a new cluster on db-0',
    'Adding db-1 as a learner',
    'Adding db-2 as a learner',
    'Adding db-read-0 as a read replica',
  ]);
});

describe('membership', () => {
  table([
    ['a cluster at rest needs no step', {}, () => undefined, []],
    [
      'up',
      {},
      (world) => world.edit({ members: 5 }),
      ['Scaling db to 5 pods', 'Adding db-3 as a learner', 'Adding db-4 as a learner'],
    ],
    [
      'down: leadership, groups, pod, volume',
      { members: 4, leadership: { preferredMember: 'db-3' } },
      (world) => world.edit({ members: 3, leadership: {} }),
      [
        /^Moving .* to db-0: db-3 is leaving/,
        'Removing db-3 from every group',
        /^Stopping db-3/,
        /^Deleting data-db-3/,
      ],
    ],
    [
      'no healthy voter leaves while one that stays is down',
      { members: 5 },
      (world) => (world.crash('db-1'), world.edit({ members: 3 })),
      [],
      'RemovingMember',
    ],
    [
      'a surplus member that is down goes first',
      { members: 5 },
      (world) => (world.crash('db-3'), world.edit({ members: 3 })),
      [
        /^Removing db-3/,
        /^Removing db-4/,
        /^Stopping db-4/,
        /^Stopping db-3/,
        /^Deleting data-db-3/,
        /^Deleting data-db-4/,
      ],
    ],
    [
      'a member that is wanted again after its removal gets a new volume',
      { members: 4 },
      (world) => (world.edit({ members: 3 }), world.reconcile(), world.edit({ members: 4 })),
      [/^Removing db-3/, /^Deleting data-db-3/, 'Restarting db-3 on a new volume', 'Adding db-3 as a learner'],
    ],
    ['paused', {}, (world) => world.edit({ members: 5, image: 'v2', paused: true }), [], 'Configuring'],
  ]);
});

describe('repair', () => {
  table([
    ['a member that is only down is not replaced', {}, (world) => world.crash('db-1'), [], 'MemberNotReady'],
    [
      'a lost volume',
      {},
      (world) => world.loseVolumes('db-0'),
      [/^Removing n\d+, whose volume is gone from db-0/, 'Adding db-0 as a learner'],
    ],
    [
      'a claim that is being deleted',
      {},
      (world) => (world.at('db-1').volume.terminating = true),
      [/^Removing db-1 .* data-db-1 is being deleted/, 'Restarting db-1 on a new volume', 'Adding db-1 as a learner'],
    ],
    [
      'the only copy is never given up',
      { members: 1 },
      (world) => (world.at('db-0').volume.terminating = true),
      [],
      'LastVolumeDeleted',
    ],
    ['a lost quorum is not forced', {}, (world) => world.loseVolumes('db-0', 'db-1'), [], 'QuorumLost'],
    [
      'no empty cluster takes the place of a lost one',
      {},
      (world) => world.loseVolumes('db-0', 'db-1', 'db-2'),
      [],
      'DataLost',
    ],
    ['all pods down', {}, (world) => world.crash('db-0', 'db-1', 'db-2'), [], 'AllMembersDown'],
    ['applied again', {}, (world) => world.reapply(), SETS_CREATED],
    [
      'an empty pod 0 waits for its silent peers, even if the new resource does not want them',
      {},
      (world) => (world.reapply(), world.edit({ members: 1 }), world.loseVolumes('db-0'), world.crash('db-1', 'db-2')),
      SETS_CREATED,
      'Forming',
    ],
    [
      "another cluster's volume is neither added nor deleted",
      {},
      (world) => (world.at('db-2').volume.member.clusterId = 'other'),
      [],
      'ForeignVolume',
    ],
    [
      'volumes grow',
      { members: 1 },
      (world) => world.edit({ storage: { size: '20Gi' } }),
      ['Growing data-db-0 to 20Gi'],
    ],
    [
      'whenDeleted',
      { members: 1 },
      (world) => world.edit({ storage: { ...STORAGE, whenDeleted: 'Delete' } }),
      ['data-db-0', 'db-auth', 'db-admin', 'db-ca-key', 'db-ca', 'db-members'].map(
        (name) => `Marking ${name} to be deleted with this resource`,
      ),
    ],
  ]);
});

describe('rolling changes', () => {
  table([
    [
      'read replicas, followers, and the leader after a handover',
      { readReplicas: 1 },
      (world) => world.edit({ image: 'v2' }),
      [
        ...SETS_UPDATED,
        /^Restarting db-read-0/,
        /^Restarting db-2/,
        /^Restarting db-1/,
        /^Moving .* db-0 restarts next/,
        /^Restarting db-0/,
      ],
    ],
    [
      'a sick pod goes first, and none follows while it is sick',
      {},
      (world) => (world.crash('db-1'), world.tick(), world.edit({ image: 'v2' })),
      [...SETS_UPDATED, /^Restarting db-1 .* not serving/],
      'Updating',
    ],
    [
      'a bad image stops after one pod',
      { members: 5 },
      (world) => world.edit({ image: BAD_IMAGE }),
      [...SETS_UPDATED, /^Restarting db-4/],
      'PodCannotStart',
    ],
    [
      'going back restarts only that pod',
      {},
      (world) => (world.edit({ image: BAD_IMAGE }), world.settle(), world.edit({ image: 'v1' })),
      [...SETS_UPDATED, /^Restarting db-2/],
    ],
    [
      'a pod that only the operator cannot reach is not taken for down',
      {},
      (world) => (world.crash('db-2'), (world.at('db-1').hidden = true), world.tick(), world.edit({ image: 'v2' })),
      [...SETS_UPDATED, /^Restarting db-2/],
      'Updating',
    ],
    [
      'a single member restarts, for want of a choice',
      { members: 1 },
      (world) => world.edit({ image: 'v2' }),
      [...SETS_UPDATED, /^Restarting db-0/],
    ],
  ]);
});

describe('leadership', () => {
  const preferred = { leadership: { preferredMember: 'db-1' } };
  table([
    [
      'a pin overrides the preferred member',
      {},
      (world) => world.edit({ leadership: { preferredMember: 'db-1', pins: [{ shard: 1, member: 'db-2' }] } }),
      [/^Moving the lead of shard 0 to db-1/, /^Moving the lead of shard 1 to db-2/],
    ],
    [
      'spread takes the fewest moves',
      { shards: 4 },
      (world) => world.edit({ leadership: { placement: 'Spread' } }),
      [/shard 3 to db-1/, /shard 2 to db-2/],
    ],
    [
      'packed again',
      { leadership: { placement: 'Spread' } },
      (world) => world.edit({ leadership: {} }),
      [/shard 1 to db-0: leaders are packed/],
    ],
    [
      'a failover without a preference is left as it is',
      {},
      (world) => (world.crash('db-0'), world.settle(), world.heal()),
      [],
    ],
    [
      'the preferred member gets the lead back',
      preferred,
      (world) => (world.crash('db-1'), world.settle(), world.heal()),
      [/shards 0, 1 to db-1/],
    ],
    [
      'a cordon outweighs the preference',
      preferred,
      (world) => (world.at('db-1').cordoned = true),
      [/to db-0: the node of db-1 is cordoned/],
    ],
    [
      'with every node cordoned, leaders stay',
      {},
      (world) => world.places.forEach((place) => (place.cordoned = true)),
      [],
    ],
  ]);

  test('a preferred member that keeps crashing is not given the lead', () => {
    const world = World.settled(preferred);
    for (let round = 0; round < 40; round++) {
      if (round % 5 === 0) world.crash('db-1');
      else world.heal();
      world.tick();
      world.reconcile();
    }
    expect(world.log).toEqual([]);
  });
});

describe('compaction', () => {
  const inTurn = (...pods: string[]) => pods.flatMap((pod) => [`Compacting ${pod}`, new RegExp(`^${pod} reclaimed`)]);
  const waste = (world: World, bytes: number) => (world.at('db-1').volume.member.deadBytes = bytes);
  table([
    [
      'by request, the leader last',
      {},
      (world) => (waste(world, 5), world.edit({ compaction: { request: 'now' } })),
      [/"now" requests/, ...inTurn('db-1', 'db-2', 'db-0'), 'The compaction reclaimed 10 bytes'],
    ],
    [
      'by dead ratio',
      {},
      (world) => ((world.nowMs += 60_000), waste(world, 16 * MIB)),
      [/deadRatio/, ...inTurn('db-1', 'db-2', 'db-0'), /reclaimed/],
    ],
    ['not below the ratio', {}, (world) => waste(world, 15 * MIB), []],
    ['not with a ratio of 0', { compaction: { deadRatio: 0 } }, (world) => waste(world, 900 * MIB), []],
    ['not before its time', { compaction: { schedule: '0 3 * * *' } }, (world) => (world.nowMs += 2.9 * 3_600_000), []],
    [
      'by schedule, once however many turns were missed, and past a member that is down',
      { compaction: { schedule: '0 3 * * *' } },
      (world) => (world.crash('db-2'), world.tick(), (world.nowMs += 100 * 3_600_000)),
      [/schedule/, ...inTurn('db-1', 'db-0'), /passed over db-2$/],
      'MemberNotReady',
    ],
  ]);

  test('one member at a time, with its progress in the status, and again if it restarts', () => {
    const world = World.settled();
    world.edit({ compaction: { request: 'now' } });
    for (let pass = 0; pass < 4; pass++) world.reconcile();
    expect(world.groups.compacting()).toBe(1);
    expect(world.cluster.status.compaction).toEqual({
      run: expect.objectContaining({ current: expect.objectContaining({ pod: 'db-1', percent: 50 }) }),
    });

    world.crash('db-1');
    world.heal();
    world.tick();
    expect(world.settle().slice(2, 4)).toEqual(['The compaction of db-1 was cut short', 'Compacting db-1']);
    expect(world.cluster.status.compaction.completedRequest).toBe('now');
  });

  test('a schedule that cannot be read is reported, and the cluster stays ready', () => {
    const world = World.settled({ compaction: { schedule: '61 * * * *' } });
    expect(world.condition('Stalled')).toMatchObject({ status: 'True', reason: 'InvalidSchedule' });
    expect(world.condition('Ready').status).toBe('True');
  });
});

test('members that have just come back after a long outage are electing, and not reported as a lost quorum', () => {
  const world = World.settled();
  world.crash('db-0', 'db-1', 'db-2');
  world.settle();
  for (const place of world.places) place.pod = undefined;
  world.heal();
  world.tick();
  world.groups.advance = () => undefined;
  world.tick();
  world.reconcile();
  expect(world.condition('Available').reason).toBe('Electing');
  world.settle();
  expect(world.condition('Available').reason).toBe('QuorumLost');
});

test('the status of a cluster at rest does not change', () => {
  const world = World.settled();
  const before = world.cluster.status;
  world.settle();
  expect(world.cluster.status).toEqual(before);
  expect(before).toMatchObject({ members: 3, readyMembers: 3, leader: 'db-0' });
});
