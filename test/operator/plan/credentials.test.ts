import { describe, expect, test } from 'vitest';
import { SECRETS_CREATED, SETS_CREATED, table } from './table.ts';
import { DAY_MS } from './world-secrets.ts';
import { World } from './world.ts';

const ADDED = 'Giving the members the password in db-auth';
const ACCEPTED = 'The members accept the password in db-auth';
const DROPPED = 'Dropping an old password of the user default';
const NO_GRACE = { auth: { graceSeconds: 0 } };

const change = (world: World, password = 'new') => world.secrets.put('db-auth', { password });
const accepted = (world: World) => world.filesInUse().map(({ passwords }) => passwords.default.join());

describe('Secrets', () => {
  test('one that the spec names is never made, and no pod starts without it', () => {
    const world = new World({ auth: { secretName: 'mine' }, tls: { secretName: 'issued' } });
    expect(world.settle()).toEqual(SECRETS_CREATED.slice(1, 3));
    expect(world.condition('Stalled')).toMatchObject({ status: 'True', message: 'The Secret mine does not exist' });
    world.secrets.put('mine', { password: 'chosen' });
    expect(world.settle()).toEqual(SECRETS_CREATED.slice(3));
    expect(world.condition('Stalled').message).toBe('The Secret issued does not exist');
    world.secrets.put('issued', {});
    expect(world.settle().slice(0, 2)).toEqual(SETS_CREATED);
    expect(accepted(world)).toEqual(['chosen', 'chosen', 'chosen']);
  });

  test("another's Secret under one of the operator's names is left alone", () => {
    const world = new World();
    world.secrets.put('db-ca', { theirs: 'x' });
    expect(world.settle()).toEqual(SECRETS_CREATED.slice(0, 2));
    expect(world.condition('Stalled').reason).toBe('ObjectRefused');
  });

  table([
    [
      'no pod restarts for a certificate that is missing',
      {},
      (world) => world.edit({ image: 'v2', tls: { secretName: 'mistyped' } }),
      [],
      'InvalidSecret',
    ],
    [
      'deleting a generated password replaces it',
      NO_GRACE,
      (world) => world.secrets.stored.delete('db-auth'),
      ['Creating the Secret db-auth', ADDED, ACCEPTED, DROPPED],
    ],
  ]);
});

describe('passwords', () => {
  table([
    ['added, accepted, dropped', NO_GRACE, change, [ADDED, ACCEPTED, DROPPED]],
    [
      "the admin's, which the operator itself uses",
      NO_GRACE,
      (world) => world.secrets.put('db-admin', { password: 'new' }),
      [/^Giving .* db-admin/, /accept .* db-admin/, /^Dropping .* admin/],
    ],
    [
      'the old one stays while a member lacks the new',
      NO_GRACE,
      (world) => ((world.at('db-1').stale = true), change(world)),
      [ADDED],
    ],
    [
      'a member that is down holds nothing up',
      NO_GRACE,
      (world) => (world.crash('db-1'), (world.nowMs += 120_000), change(world)),
      [ADDED, ACCEPTED, DROPPED],
      'MemberNotReady',
    ],
  ]);

  test('the grace runs from when every member accepts the new one, which the status tells', () => {
    const world = World.settled();
    const old = world.secrets.password('db-auth');
    const { version } = world.secrets.stored.get('db-auth');
    world.at('db-1').stale = true;
    change(world);
    world.settle();
    world.nowMs += 2 * DAY_MS;
    world.settle();
    expect(world.cluster.status.auth.secretVersion).toBe(version);
    expect(world.condition('Progressing').message).toBe('Waiting for db-1 to accept the password in db-auth');

    world.heal();
    expect(world.settle()).toEqual([ACCEPTED]);
    expect(world.cluster.status.auth.secretVersion).toBe(world.secrets.stored.get('db-auth').version);
    expect(accepted(world)).toEqual(Array(3).fill(`new,${old}`));
    world.nowMs += DAY_MS;
    expect(world.settle()).toEqual([DROPPED]);
    expect(accepted(world)).toEqual(['new', 'new', 'new']);
  });

  test('next-password is accepted before any application is given it', () => {
    const world = World.settled(NO_GRACE);
    const old = world.secrets.password('db-auth');
    world.secrets.put('db-auth', { password: old, 'next-password': 'new' });
    expect(world.settle()).toEqual([ADDED, ACCEPTED]);
    expect(accepted(world)[0]).toBe(`${old},new`);
    change(world);
    world.settle();
    expect(accepted(world)[0]).toBe('new');
  });

  test.each([
    ['a byte-order mark and CRLF', '\ufeffnew\r\n', undefined],
    ['nothing', '', 'has no key password, or it is empty'],
    ['two lines', 'two\nlines', 'not one line'],
    ['513 bytes', 'x'.repeat(513), 'at most 512 bytes'],
    ['the password of admin', 'root', 'holds a password of the user admin'],
  ])('a Secret with %s', (_, password, problem) => {
    const world = World.settled(NO_GRACE);
    const old = world.secrets.password('db-auth');
    world.secrets.put('db-admin', { password: 'root' });
    world.settle();
    change(world, password);
    world.settle();
    expect(accepted(world)[0]).toBe(problem ? old : 'new');
    expect(world.condition('Stalled').message).toContain(problem ?? 'Nothing waits');
    expect(world.condition('Ready').status).toBe('True');
  });
});

describe('certificates', () => {
  const TRUSTED = [/^Creating a new CA/, /trust the new CA beside the old/, /^Publishing/];
  const SWITCHED = [/^Issuing .* the new CA is trusted/, /^Dropping the old CA/, /^Publishing/];
  const newAuthority = (world: World, graceSeconds?: number) =>
    world.edit({ tls: { graceSeconds, renew: { authority: 'now' } } });
  table([
    ['not before its time', {}, (world) => (world.nowMs += 240 * DAY_MS), []],
    ['at two thirds of its life', {}, (world) => (world.nowMs += 244 * DAY_MS), [/^Issuing .* two thirds/]],
    ['by request', {}, (world) => world.edit({ tls: { renew: { certificate: 'now' } } }), [/"now" requests/]],
    ['for a new name', {}, (world) => world.edit({ tls: { names: ['db.example'] } }), [/its names have changed/]],
    ['one that is damaged', {}, (world) => (world.secrets.leaf = undefined), [/theirs is damaged/]],
    ['a new CA: trust, switch, drop', {}, (world) => newAuthority(world, 0), [...TRUSTED, ...SWITCHED]],
    [
      'no switch while a member does not trust it',
      {},
      (world) => ((world.at('db-2').stale = true), newAuthority(world, 0)),
      TRUSTED,
    ],
    [
      'a CA whose key is lost is replaced in the same way',
      { tls: { graceSeconds: 0 } },
      (world) => (world.secrets.authority = undefined),
      [/^Creating a CA/, ...TRUSTED.slice(1), ...SWITCHED],
    ],
  ]);

  test('applications get a week to trust a new CA, and the status tells when it is over', () => {
    const world = World.settled();
    newAuthority(world);
    expect(world.settle()).toHaveLength(TRUSTED.length);
    const { switchAt, renewed } = world.cluster.status.tls;
    expect(Math.round((Date.parse(switchAt) - world.nowMs) / DAY_MS)).toBe(7);
    expect(renewed.authority).toBeUndefined();

    world.edit({ tls: { renew: { authority: 'now', certificate: 'too' } } });
    expect(world.settle()).toEqual([]);
    expect(world.condition('Stalled').reason).toBe('RenewalPostponed');

    world.nowMs = Date.parse(switchAt);
    expect(world.settle()).toHaveLength(SWITCHED.length);
    expect(world.cluster.status.tls).toMatchObject({
      switchAt: undefined,
      renewed: { authority: 'now', certificate: 'too' },
    });
  });

  test('no certificate expires in twelve years, which take a new CA', () => {
    const world = World.settled({ members: 1, shards: 1 });
    const first = world.secrets.authority;
    for (let days = 0; days < 12 * 365; days += 100) {
      world.nowMs += 100 * DAY_MS;
      expect(Math.min(world.secrets.leaf.expiresMs, world.secrets.authority.expiresMs)).toBeGreaterThan(world.nowMs);
      world.settle();
    }
    expect(world.secrets.trusted).toHaveLength(1);
    expect(world.secrets.trusted).not.toContain(first.fingerprint);
  });
});
