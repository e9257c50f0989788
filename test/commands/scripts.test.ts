import { pino } from 'pino';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { CommandTable } from '../../server/commands/command-table.ts';
import { scriptingCommands } from '../../server/commands/scripting.ts';
import { DATA_COMMANDS } from '../../server/commands/table.ts';
import { MAX_EVAL_SCRIPT_BYTES, MAX_EVAL_SCRIPTS, MIB } from '../../server/host/limits.ts';
import { flushScripts, hasScript, rememberScript } from '../../server/scripting/catalog.ts';
import { sha1Hex } from '../../server/scripting/redis-library.ts';
import { Fixture } from './fixture.ts';

let db: Fixture;

/** A Lua that has compiled nothing, as on another member. */
async function newLua(): Promise<void> {
  const commands = await scriptingCommands(
    { timeLimitMs: 60_000, memoryLimitBytes: 64 * MIB },
    pino({ enabled: false }),
  );
  db.table = new CommandTable([...DATA_COMMANDS, ...commands]);
}

beforeEach(async () => {
  db = await Fixture.open();
  await newLua();
});

const shaOf = (source: string): string => sha1Hex(Buffer.from(source));
const library = (name: string, functions: Record<string, number>): string =>
  [
    `#!lua name=${name}`,
    ...Object.entries(functions).map(
      ([f, result]) => `redis.register_function('${f}', function() return ${result} end)`,
    ),
  ].join('\n');

describe('inside a script', () => {
  test('keys need not be declared', () => {
    expect(db.text('EVAL', "return redis.call('EXISTS',ARGV[1])", 0, 'other')).toBe(':0\r\n');
  });

  test('SELECT lasts until the script ends, however it ends', () => {
    db.call('EVAL', 'redis.call("select", 3) redis.call("set", "k", 1)', 0);
    expect(() => db.call('EVAL', 'redis.call("select", 3) error(redis.call("get", "k"), 0)', 0)).toThrow(/^ERR 1 /);
    expect(db.call('EXISTS', 'k')).toBe(0);
  });

  test('nothing blocks', () => {
    expect(db.call('EVAL', 'return redis.call("blmpop", 0, 1, "list", "left")', 0)).toBe(null);
    expect(db.keyspace.blocked).toBeUndefined();
    expect(() => db.call('EVAL', 'redis.call("xread", "block", 0, "streams", "s", "$")', 0)).toThrow(
      'with BLOCK option',
    );
    expect(db.call('EVAL', 'return redis.call("xread", "streams", "block", "$")', 0)).toBe(null);
  });

  test.each([
    ['EVAL_RO', 'redis.call("set", "k", 1)'],
    ['EVAL_RO', 'redis.call("publish", "channel", 1)'],
    ['EVAL', '#!lua flags=no-writes\nredis.call("del", "k")'],
  ])('%s may not write: %j', (command, source) => {
    expect(() => db.call(command, source, 0)).toThrow('Write commands are not allowed from read-only scripts');
  });

  test('no other script can start', () => {
    expect(() => db.call('EVAL', 'redis.call("eval", "return", 0)', 0)).toThrow('not allowed from script');
  });
});

describe('stored scripts', () => {
  test('run after a restart, and so do functions', async () => {
    const loaded = db.call('SCRIPT', 'LOAD', 'return 1') as string;
    db.call('EVAL', 'return 2', 0);
    db.call('FUNCTION', 'LOAD', library('l', { f: 3 }));
    db.call('FLUSHALL');
    await db.restart();
    await newLua();
    expect([db.call('EVALSHA', loaded, 0), db.call('EVALSHA', shaOf('return 2'), 0), db.call('FCALL', 'F', 0)]).toEqual(
      [1, 2, 3],
    );
  });

  test('are run without a claim on shard 0', () => {
    db.call('EVAL', 'return 1', 0);
    db.call('FUNCTION', 'LOAD', library('l', { f: 1 }));
    const claim = vi.spyOn(db, 'sharedRecords');
    db.call('EVAL', 'return 1', 1, 'key');
    db.call('EVALSHA', shaOf('return 1'), 1, 'key');
    db.call('FCALL', 'f', 1, 'key');
    expect(claim).not.toHaveBeenCalled();
  });

  test("are found when this member's replica is behind", () => {
    const sha = db.call('SCRIPT', 'LOAD', 'return 1') as string;
    db.call('FUNCTION', 'LOAD', library('l', { f: 2 }));
    vi.spyOn(db, 'peekSharedRecords').mockReturnValue(db.stores[1]);
    expect([db.call('EVALSHA', sha, 0), db.call('FCALL', 'f', 0)]).toEqual([1, 2]);
  });

  test('do not include one that does not compile, or that ran on a replica', () => {
    expect(() => db.call('EVAL', 'return (', 0)).toThrow('Error compiling');
    db.stale = true;
    expect(db.call('EVAL_RO', 'return 1', 0)).toBe(1);
    expect(db.recordCount()).toBe(0);
  });

  test('from EVAL are bounded in number, and those from SCRIPT LOAD are kept', () => {
    const sources = Array.from({ length: MAX_EVAL_SCRIPTS + 3 }, (_, i) => `return ${i}`);
    for (const [i, source] of sources.entries()) {
      db.call('EVAL', source, 0);
      if (i === 1) db.call('SCRIPT', 'LOAD', source);
    }
    expect(db.call('SCRIPT', 'EXISTS', ...sources.slice(0, 5).map(shaOf))).toEqual([0, 1, 0, 1, 1]);
    db.call('SCRIPT', 'FLUSH');
    expect(db.recordCount()).toBe(db.stores.length);
    expect(() => db.call('EVALSHA', shaOf(sources[1]), 0)).toThrow(/^NOSCRIPT/);
  });

  test('from EVAL are bounded in size', () => {
    const records = db.sharedRecords();
    const shas = ['a', 'b', 'c'].map((letter) => letter.repeat(40));
    for (const sha of shas) rememberScript(records, sha, Buffer.alloc(Math.floor(0.34 * MAX_EVAL_SCRIPT_BYTES)));
    expect(shas.map((sha) => hasScript(records, sha))).toEqual([false, true, true]);
    flushScripts(records);
  });
});

describe('a library', () => {
  beforeEach(() => void db.call('FUNCTION', 'LOAD', library('l', { kept: 1, dropped: 2 })));

  test('is replaced whole', () => {
    db.call('FUNCTION', 'LOAD', 'REPLACE', library('l', { kept: 3 }));
    expect(db.call('FCALL', 'kept', 0)).toBe(3);
    expect(() => db.call('FCALL', 'dropped', 0)).toThrow('Function not found');
  });

  test('stays if its replacement is refused', () => {
    db.call('FUNCTION', 'LOAD', library('other', { taken: 0 }));
    for (const refused of [
      library('l', { kept: 3, TAKEN: 4 }),
      library('l', {}),
      `${library('l', { kept: 3 })} x = 1`,
    ]) {
      expect(() => db.call('FUNCTION', 'LOAD', 'REPLACE', refused)).toThrow(/^ERR/);
      expect([db.call('FCALL', 'kept', 0), db.call('FCALL', 'dropped', 0)]).toEqual([1, 2]);
    }
  });

  test('leaves only the edition of each shard when it is deleted', () => {
    db.call('FUNCTION', 'DELETE', 'l');
    expect(db.recordCount()).toBe(db.stores.length);
  });
});

test('SCRIPT DEBUG can only be turned off', () => {
  expect(db.call('SCRIPT', 'DEBUG', 'no')).toBe('OK');
  expect(() => db.call('SCRIPT', 'DEBUG', 'YES')).toThrow('no Lua debugger');
});
