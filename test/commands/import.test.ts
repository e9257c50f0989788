import { beforeEach, expect, test } from 'vitest';
import { IMPORT_LEASE_MS } from '../../server/host/limits.ts';
import { bytes, payload, sized } from '../rdb/handmade.ts';
import { batchOf, openDatabase } from '../rdb/rig.ts';
import { type Argument, encodeRequest } from '../support/raw-client.ts';
import type { Fixture } from './fixture.ts';

let db: Fixture;
beforeEach(async () => {
  db = await openDatabase();
});

const manage = (...words: string[]) => db.call('FIRKIN', 'IMPORT', ...words);
const load = (step: number, ...items: Parameters<typeof batchOf>[0]) =>
  db.call('FIRKIN', 'LOAD', 'id', step, 0, batchOf(items));
const replay = (step: number, ...commands: Argument[][]) =>
  db.call('FIRKIN', 'REPLAY', 'id', step, 0, Buffer.concat(commands.map(encodeRequest)));

const list = { db: 0, key: bytes('list'), type: 'list' } as const;
const item = (text: string) => ({ kind: 'item', bytes: bytes(text) }) as const;

test('a step is applied once, and only after the one before it', () => {
  manage('BEGIN', 'id', 'EMPTY');
  replay(1, ['INCR', 'n']);
  replay(1, ['INCR', 'n']);
  expect(() => replay(3, ['INCR', 'n'])).toThrow('TRYAGAIN shard 0 has yet to get step 2');
  manage('BEGIN', 'id', 'FLUSH');
  replay(1, ['INCR', 'n']);
  expect(db.call('GET', 'n')).toBe('1');
  expect([manage('END', 'id'), manage('END', 'id')]).toEqual([0, 0]);
  expect(() => replay(2, ['INCR', 'n'])).toThrow('this import has ended');
});

test('an import needs an empty cluster or the word to flush or merge, and is alone', () => {
  db.call('SET', 'list', 'v');
  expect(() => manage('BEGIN', 'id', 'EMPTY')).toThrow('NOTEMPTY it has 1 keys');
  manage('BEGIN', 'id', 'MERGE');
  expect(() => load(1, { kind: 'key', ...list }, item('a'))).toThrow(
    'has this key already (in the key "list" of database 0)',
  );
  expect(() => manage('BEGIN', 'other', 'MERGE')).toThrow('another import is under way');
  manage('BEGIN', 'other', 'FLUSH');
  expect(db.call('DBSIZE')).toBe(0);
  expect(() => replay(1, ['INCR', 'n'])).toThrow('another import has taken the place of this one');
});

test('a key that spans batches cannot expire between them, and is counted if it expires at its end', () => {
  manage('BEGIN', 'id', 'EMPTY');
  load(1, { kind: 'key', ...list }, item('a'));
  expect(db.call('PTTL', 'list')).toBe(-1);
  load(2, { kind: 'resume', ...list }, item('b'), { kind: 'end', deadlineMs: db.nowMs - 1 });
  expect([db.call('DBSIZE'), manage('END', 'id')]).toEqual([0, 1]);
});

test('while Redis is followed nothing expires, so a deadline that it moved in time is moved here too', () => {
  manage('BEGIN', 'id', 'EMPTY', 'HOLD');
  load(1, { kind: 'key', ...list }, item('a'), { kind: 'end', deadlineMs: db.nowMs - 5 });
  replay(
    2,
    ['SET', 'late', 1],
    ['PEXPIREAT', 'late', db.nowMs - 1],
    ['RESTORE', 'gone', 1, payload(0, sized('v')), 'ABSTTL'],
  );
  db.upkeep();
  expect([db.call('DBSIZE'), db.call('PTTL', 'list')]).toEqual([3, 0]);
  replay(3, ['PERSIST', 'list'], ['INCR', 'late'], ['PEXPIREAT', 'late', db.nowMs + 1000]);
  manage('END', 'id');
  db.upkeep();
  expect([db.call('DBSIZE'), db.call('LLEN', 'list'), db.call('GET', 'late')]).toEqual([2, 1, '2']);
});

test('the hold on expiry ends by itself when the importer is gone, and the import cannot go on', () => {
  manage('BEGIN', 'id', 'EMPTY', 'HOLD');
  replay(1, ['SET', 'k', 1, 'PX', 1]);
  db.nowMs += IMPORT_LEASE_MS;
  load(2);
  db.nowMs += IMPORT_LEASE_MS;
  expect(db.call('EXISTS', 'k')).toBe(1);
  db.nowMs++;
  expect(db.call('EXISTS', 'k')).toBe(0);
  expect(() => load(3)).toThrow('this import lapsed');
  expect(() => manage('END', 'id')).toThrow('this import lapsed');
});

test('a command that fails is named', () => {
  manage('BEGIN', 'id', 'EMPTY');
  expect(() => replay(1, ['SELECT', 3], ['JSON.SET', 'doc', '$', '1'])).toThrow(
    /the command "JSON.SET" "doc" failed in database 3: ERR unknown command/,
  );
  expect(db.keyspace.db).toBe(0);
});

test('a batch that is damaged or out of order is refused', () => {
  manage('BEGIN', 'id', 'EMPTY');
  expect(() => load(1, item('a'))).toThrow('a batch is damaged');
  expect(() => load(1, { kind: 'resume', ...list }, item('a'))).toThrow('another client has changed this key');
  expect(() => load(1, { kind: 'key', ...list, type: 'set' }, item('a'))).toThrow('not of the type of its key');
  expect(() => db.call('FIRKIN', 'LOAD', 'id', 1, 0, bytes(1, 0, 0, 9, 0, 0, 0))).toThrow('a batch is damaged');
});
