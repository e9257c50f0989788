import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinMember, startFirkin } from '../support/firkin-member.ts';
import type { Argument, Decoded, RawClient } from '../support/raw-client.ts';

let member: FirkinMember;
let client: RawClient;

beforeAll(async () => {
  member = await startFirkin();
  client = await member.connect();
});
beforeEach(async () => void (await client.call('FLUSHALL')));
afterAll(cleanUp);

const addMany = (count: number) => client.pipeline(Array.from({ length: count }, () => ['XADD', 's', '1-*', 'f', 'v']));

/** Resolves once the command waits. */
async function block(...command: Argument[]): Promise<{ reply: Promise<Decoded> }> {
  const waiter = await member.connect();
  const id = Number(await waiter.call('CLIENT', 'ID'));
  const reply = waiter.call(...command).catch((error: Error) => error.message);
  await eventually(async () => String(await client.call('CLIENT', 'LIST', 'ID', id)).includes(' flags=b '));
  return { reply };
}

describe('a waiting', () => {
  test('XREAD takes $ for the last ID when it began, and every reader gets the entry', async () => {
    await addMany(2);
    const read = () => block('XREAD', 'BLOCK', 0, 'STREAMS', 'missing', 's', '$', '$');
    const readers = [await read(), await read()];
    await client.call('XDEL', 's', '1-0');
    await client.call('XADD', 's', '2-0', 'f', 'new');
    for (const { reply } of readers) expect(await reply).toEqual([['s', [['2-0', ['f', 'new']]]]]);
  });

  test('XREADGROUP gives each entry to one consumer, the longest waiting first', async () => {
    await client.call('XGROUP', 'CREATE', 's', 'g', '$', 'MKSTREAM');
    const read = (name: string) => block('XREADGROUP', 'GROUP', 'g', name, 'BLOCK', 0, 'STREAMS', 's', '>');
    for (const [sequence, { reply }] of [await read('ann'), await read('bob')].entries()) {
      await addMany(1);
      expect(await reply).toEqual([['s', [[`1-${sequence}`, ['f', 'v']]]]]);
    }
  });

  test.each([[['DEL', 's']], [['XGROUP', 'DESTROY', 's', 'g']]])('XREADGROUP is told of %j', async (removal) => {
    await client.call('XGROUP', 'CREATE', 's', 'g', '$', 'MKSTREAM');
    const { reply } = await block('XREADGROUP', 'GROUP', 'g', 'ann', 'BLOCK', 0, 'STREAMS', 's', '>');
    await client.call(...removal);
    expect(await reply).toMatch(/^NOGROUP /);
  });
});

test('a pipeline of more writes than a connection may hold replies for is answered in full', async () => {
  expect(String((await addMany(7000)).at(-1))).toBe('$6\r\n1-6999\r\n');
});
