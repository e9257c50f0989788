import { describe, expect, test } from 'vitest';
import { SECRETS_CREATED, SETS_CREATED, table } from './table.ts';
import { RESTORED_ID } from './world-jobs.ts';
import { World } from './world.ts';

const HOUR_MS = 3_600_000;
const destination = { s3: { bucket: 'backups' } };
const COMPLETE = /^The backup job\d+ is complete$/;
const CLEARED = 'Deleting the Job db-backup: the next backup is due';

const request = (world: World, value = 'now') => world.edit({ backup: { destination, request: value } });

describe('backups', () => {
  const nightly = { backup: { destination, schedule: '0 3 * * *' } };
  const once = { backup: { destination, request: 'first' } };
  table([
    ['none without a request or a schedule', {}, (world) => world.edit({ backup: { destination } }), []],
    ['by request, from a follower', {}, request, ['Backing up from db-1, as "now" requests', COMPLETE]],
    ['not before its time', nightly, (world) => (world.nowMs += 2.9 * HOUR_MS), []],
    [
      'once, however many turns were missed',
      nightly,
      (world) => (world.nowMs += 100 * HOUR_MS),
      [/schedule/, COMPLETE],
    ],
    [
      'from the same member, even if it leads by now',
      once,
      (world) => (world.edit({ leadership: { preferredMember: 'db-1' } }), request(world)),
      [/^Moving/, CLEARED, /from db-1/, COMPLETE],
    ],
    [
      'from another if that one is down',
      once,
      (world) => (world.crash('db-1'), request(world)),
      [CLEARED, /from db-2/, COMPLETE],
      'MemberNotReady',
    ],
    ['not while paused', {}, (world) => (request(world), world.edit({ paused: true })), []],
  ]);

  test('a failure is reported, leaves the cluster ready, and is tried again ever later, in the end from another member', () => {
    const world = World.settled();
    world.jobs.trouble = 'storage';
    request(world);
    expect(world.settle()).toEqual([/from db-1/, /failed: no such bucket/].map((step) => expect.stringMatching(step)));
    expect(world.condition('Stalled')).toMatchObject({ status: 'True', reason: 'BackupFailed' });
    expect(world.condition('Ready').status).toBe('True');
    for (const [index, minutes] of [1, 2].entries()) {
      world.nowMs = Date.parse(world.cluster.status.backup.lastFailure.time) + minutes * 60_000 - 1000;
      expect(world.reconcile().step).toBeUndefined();
      world.settle();
      expect(world.cluster.status.backup.failures).toBe(index + 2);
    }

    world.heal();
    world.nowMs += HOUR_MS;
    world.settle();
    expect(world.cluster.status.backup).toMatchObject({
      completedRequest: 'now',
      failures: 0,
      lastSuccess: { pod: 'db-2' },
    });
    expect(world.condition('Stalled').status).toBe('False');
  });

  test('a Job that cannot start is reported, and made again from a corrected spec', () => {
    const world = World.settled();
    world.jobs.trouble = 'pod';
    request(world);
    world.settle();
    expect(world.condition('Stalled').message).toBe('The backup cannot start: no such Secret');
    world.heal();
    request(world);
    expect(world.settle()).toEqual(
      [/the spec has changed/, /from db-1/, COMPLETE].map((s) => expect.stringMatching(s)),
    );
  });
});

describe('restores', () => {
  const restore = { source: destination };

  test('the first volume is filled before there is a pod, and the others join it', () => {
    const world = new World({ restore });
    expect(world.settle()).toEqual([
      ...SECRETS_CREATED,
      'Creating data-db-0 for the restore',
      'Restoring the backup into data-db-0',
      `Restored the backup ${RESTORED_ID}`,
      'Deleting the Job db-restore: it is no longer needed',
      ...SETS_CREATED,
      'Adding db-1 as a learner',
      'Adding db-2 as a learner',
    ]);
    expect(world.cluster.status.restoredBackup).toBe(RESTORED_ID);
  });

  table([
    ['never over volumes that were kept', { restore }, (world) => world.reapply(), SETS_CREATED],
    [
      'never for a lost pod 0',
      { restore },
      (world) => world.loseVolumes('db-0'),
      [/^Removing/, 'Adding db-0 as a learner'],
    ],
    ['never by itself after a loss', { restore }, (world) => world.loseVolumes('db-0', 'db-1', 'db-2'), [], 'DataLost'],
  ]);

  test('one that fails starts no empty cluster, until its claim is deleted too', () => {
    const world = new World({ restore });
    world.jobs.trouble = 'storage';
    for (let round = 0; round < 30 && world.jobs.live.restore?.state.is !== 'stuck'; round++) {
      world.reconcile();
      world.tick();
    }
    world.reconcile();
    expect(world.condition('Stalled')).toMatchObject({
      reason: 'RestoreFailed',
      message: expect.stringContaining('no such bucket'),
    });

    world.edit({ restore: undefined });
    world.settle();
    expect(world.condition('Stalled').message).toContain('delete data-db-0 for an empty cluster');
    expect(world.sets).toEqual({});

    world.at('db-0').volume.terminating = true;
    expect(world.settle()).toContain('Starting a new cluster on db-0');
    expect(world.cluster.status.restoredBackup).toBeUndefined();
  });
});
