import fc from 'fast-check';
import { expect, test } from 'vitest';
import { View } from '../../../operator/plan/view.ts';
import { BAD_IMAGE, World } from './world.ts';

// OPERATOR_RUNS=100000 searches longer.
const numRuns = Number(process.env.OPERATOR_RUNS ?? 200);

const GRACE_SECONDS = 9;
const LOCATION = { s3: { bucket: 'backups' } };

const request = fc.constantFrom('a', 'b');
const pod = fc.constantFrom('db-0', 'db-1', 'db-2', 'db-3', 'db-4', 'db-read-0');
const change = fc.oneof(
  fc.record({ members: fc.integer({ min: 1, max: 7 }) }),
  fc.record({ readReplicas: fc.integer({ min: 0, max: 2 }) }),
  fc.record({ image: fc.constantFrom('v1', 'v2', 'v3', BAD_IMAGE) }),
  fc.record({
    tls: fc.record({
      graceSeconds: fc.constant(GRACE_SECONDS),
      renew: fc.record({ certificate: request, authority: request }, { requiredKeys: [] }),
    }),
  }),
  fc.record({ backup: fc.record({ destination: fc.constant(LOCATION), request }) }),
  fc.record({ compaction: fc.record({ request }) }),
  fc.record({
    leadership: fc.constantFrom(
      { placement: 'Spread' },
      { preferredMember: 'db-0' },
      { pins: [{ shard: 1, member: 'db-0' }] },
    ),
  }),
);
const event = fc.oneof(
  { weight: 8, arbitrary: fc.tuple(fc.constant('run'), fc.integer({ min: 1, max: 12 })) },
  { weight: 4, arbitrary: fc.tuple(fc.constant('reconcile'), fc.boolean()) },
  { weight: 3, arbitrary: fc.tuple(fc.constant('tick'), pod) },
  { weight: 6, arbitrary: fc.tuple(fc.constant('edit'), change) },
  {
    weight: 2,
    arbitrary: fc.tuple(fc.constant('password'), fc.tuple(fc.constantFrom('db-auth', 'db-admin'), request)),
  },
  { weight: 1, arbitrary: fc.tuple(fc.constant('trouble'), fc.constantFrom('storage', 'pod')) },
  {
    weight: 8,
    arbitrary: fc.tuple(fc.constantFrom('crash', 'hide', 'stale', 'cordon', 'evict', 'loseVolume', 'deleteClaim'), pod),
  },
  { weight: 2, arbitrary: fc.tuple(fc.constantFrom('heal', 'heal', 'reapply')) },
);
const story = fc.record({
  members: fc.integer({ min: 1, max: 5 }),
  startsAtRest: fc.boolean(),
  restores: fc.boolean(),
  events: fc.array(event, { maxLength: 60, size: 'max' }),
});

function happen(world: World, [kind, detail]): void {
  const place = world.at(detail);
  if (kind === 'run') {
    for (let round = 0; round < detail; round++) {
      world.reconcile();
      world.tick();
    }
  }
  if (kind === 'reconcile') world.reconcile(detail);
  if (kind === 'tick') world.tick([place]);
  if (kind === 'edit') world.edit(detail);
  if (kind === 'crash') world.crash(detail);
  if (kind === 'hide') place.hidden = true;
  if (kind === 'stale') place.stale = true;
  if (kind === 'password') world.secrets.put(detail[0], { password: detail.join() });
  if (kind === 'trouble') world.jobs.trouble = detail;
  if (kind === 'cordon') place.cordoned = true;
  if (kind === 'evict' && place.pod) place.pod.terminating = true;
  if (kind === 'loseVolume') world.loseVolumes(detail);
  if (kind === 'deleteClaim' && place.volume) place.volume.terminating = true;
  if (kind === 'heal') world.heal();
  if (kind === 'reapply') world.reapply();
  world.tick([]);
}

/** The world asserts on every step that it is safe. This adds what must hold once the failures have ended. */
function play({ members, startsAtRest, restores = false, events }, view = View): void {
  const graces = { auth: { graceSeconds: GRACE_SECONDS }, tls: { graceSeconds: GRACE_SECONDS } };
  const world = new World({ members, shards: 2, ...graces, restore: restores ? { source: LOCATION } : undefined });
  if (startsAtRest) world.settle();
  world.View = view;
  for (const next of events) happen(world, next);

  world.heal();
  world.edit({ image: 'final' });
  world.settle();
  const { spec, status } = world.cluster;
  const onVolume = (id: string) => world.places.some(({ volume }) => volume?.member.id === id);
  const doomed = world.places.filter(({ volume }) => volume?.terminating);
  if (doomed.length > 0 && (spec.members === 1 || !world.groups?.hasQuorum())) {
    // Only a person may give up a volume that cannot be copied first.
    expect(world.condition('Stalled').status).toBe('True');
  } else if (world.groups && !world.groups.hasQuorum(onVolume)) {
    expect(world.condition('Ready').status).toBe('False');
    expect(world.condition('Stalled').reason).toMatch(/^(QuorumLost|DataLost|AllMembersDown|RestoreFailed)$/);
  } else if (restores && !world.groups && world.sets.voters) {
    expect(world.condition('Stalled').reason).toBe('RestoreFailed');
  } else {
    expect(world.condition('Ready').status, world.condition('Ready').message).toBe('True');
    const wanted = world.places.filter(
      ({ pool, ordinal }) => ordinal < (pool === 'voters' ? spec.members : spec.readReplicas),
    );
    expect(world.places.filter(({ pod, volume }) => pod || volume)).toEqual(wanted);
    expect(wanted.map(({ pod }) => pod.image)).toEqual(wanted.map(() => 'final'));
    const entries = wanted.map(({ pool, address, volume }) => ({
      id: volume.member.id,
      address,
      role: pool === 'voters' ? 'voter' : 'non_voter',
    }));
    for (const group of world.groups.all) expect(new Set(group.members)).toEqual(new Set(entries));
    if (spec.leadership.preferredMember) expect(world.groups.leaders()).toEqual(['db-0', 'db-0']);
    if (spec.compaction.request) expect(status.compaction.completedRequest).toBe(spec.compaction.request);
    if (spec.backup) expect(status.backup.completedRequest).toBe(spec.backup.request);
    expect(status.tls.renewed).toMatchObject(spec.tls.renew);
    const passwords = { default: [world.secrets.password('db-auth')], admin: [world.secrets.password('db-admin')] };
    for (const { pod } of wanted) expect(pod.files).toMatchObject({ passwords, trusted: [pod.files.leaf.issuer] });
    expect(world.condition('Progressing').status).toBe('False');
  }
}

test('under any interleaving of failures no step costs a quorum, data or a link, and the cluster converges', () => {
  fc.assert(
    fc.property(story, (drawn) => play(drawn)),
    { numRuns },
  );
});

const edit = (spec: object) => ['edit', spec];

test.each([
  [
    'takes silence for death',
    'down',
    (slot) => !slot.member,
    [['crash', 'db-2'], ['hide', 'db-1'], edit({ image: 'v2' })],
    /cost a quorum/,
  ],
  [
    'does not wait for a silent member to trust a new CA',
    'down',
    (slot) => !slot.member,
    [['run', 50], ['hide', 'db-1'], ['stale', 'db-1'], edit({ tls: { graceSeconds: 0, renew: { authority: 'a' } } })],
    /cut a member off/,
  ],
  [
    'does not wait for a silent member to accept a new password',
    'down',
    (slot) => !slot.member,
    [
      ['run', 50],
      ['hide', 'db-1'],
      ['stale', 'db-1'],
      ['password', ['db-admin', 'a']],
    ],
    /cut a member off/,
  ],
  ['overlooks members', 'entriesAt', () => [], [edit({ members: 1 })], /cost a quorum/],
  ['finds no pod steady', 'steady', () => false, [], /before the next pod restarts/],
])('that check catches a planner that %s', (...[, method, planted, events, failure]) => {
  class Buggy extends View {}
  const drawn = { members: 3, startsAtRest: true, events: [...events, ['run', 12]] };
  play(drawn, Buggy);
  Buggy.prototype[method] = planted;
  expect(() => play(drawn, Buggy)).toThrow(failure);
});
