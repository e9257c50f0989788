import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startFirkin } from '../../support/firkin-member.ts';
import { startRedis } from '../../support/redis-server.ts';
import { connect, type Send } from './comparison.ts';
import { type Frame, isNull, leavesOf, shapeOf } from './frame.ts';

/** Redis 7.2 added these, or gave them another arity. */
const FROM_REDIS_7_2 = ['client|setinfo', 'waitaof', 'zrank', 'zrevrank'];

let redis: Send;
let firkin: Send;
beforeAll(async () => {
  const servers = await Promise.all([startRedis(), startFirkin()]);
  [redis, firkin] = await Promise.all(servers.map(({ port }) => connect(port, 3)));
});
afterAll(cleanUp);

/** A command that Firkin keeps out of transactions says so in docs/commands.md. */
function describe({ items: [name, arity, flags, first, last, step, categories] }: Frame): string {
  const shownFlags = leavesOf(flags).filter((flag) => flag !== 'no_multi');
  return [name.raw, arity.raw, flags.type, shownFlags, first.raw, last.raw, step.raw, categories.raw]
    .join(' ')
    .replaceAll('\r\n', '');
}

test("every command has Redis's arity, flags, keys and categories", async () => {
  const [list] = await firkin([['COMMAND', 'LIST']]);
  const names = leavesOf(list).filter((name) => !name.startsWith('firkin') && !FROM_REDIS_7_2.includes(name));
  const [[expected], [actual]] = await Promise.all(
    [redis, firkin].map((send) => send([['COMMAND', 'INFO', ...names]])),
  );
  expect(names.filter((_, i) => isNull(expected.items[i]))).toEqual([]);
  expect(actual.items.map(describe)).toEqual(expected.items.map(describe));
});

test.each([
  ['COMMAND', 'INFO', 'get', 'nosuch', 'ping|a', 'XINFO|groups', 'xinfo|groups|a', 'xadd|'],
  ['COMMAND', 'DOCS', 'nosuch'],
  ['COMMAND', 'GETKEYSANDFLAGS', 'GET', 'a'],
  ['COMMAND', 'GETKEYSANDFLAGS', 'INCR', 'a'],
])('%s %s %s has the shape of the reply of Redis', async (...command) => {
  const [[expected], [actual]] = await Promise.all([redis([command]), firkin([command])]);
  expect(shapeOf(actual)).toBe(shapeOf(expected));
});
