import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { startFirkin } from '../support/firkin-member.ts';

const SLOW_DISK = new URL('../support/slow-disk.cjs', import.meta.url).pathname;
const valueOf = (name: string) => `${name}.`.padEnd(100, 'v');
const names = (prefix: string, count: number) => Array.from({ length: count }, (_, at) => `${prefix}${at}`);

afterEach(cleanUp);

test('on a disk that takes 20 ms a read, thousands of cold values are read off the event loop', async () => {
  const member = await startFirkin({ nodeFlags: ['--require', SLOW_DISK] });
  const client = await member.connect();
  const [single, together, fields] = [names('get', 600), names('mget', 1000), names('field', 3000)];
  await client.pipeline([...single, ...together].map((key) => ['SET', key, valueOf(key)]));
  await client.call('HSET', 'hash', ...fields.flatMap((field) => [field, valueOf(field)]));
  // A compaction first writes out what is still in memory.
  await client.call('FIRKIN', 'COMPACT');
  await eventually(async () => (await member.status()).shards.every(({ compaction }) => compaction.completedRuns > 0));
  const blockingReads = () => member.program.stderr.split('blocking read').length - 1;
  const before = blockingReads();

  const getEach = async (keys: string[]) => {
    const own = await member.connect();
    for (const key of keys) expect(await own.call('GET', key)).toBe(valueOf(key));
  };
  await Promise.all(Array.from({ length: 20 }, (_, at) => getEach(single.slice(30 * at, 30 * at + 30))));
  expect(await client.call('MGET', ...together)).toEqual(together.map(valueOf));
  expect(((await client.call('HVALS', 'hash')) as string[]).sort()).toEqual(fields.map(valueOf).sort());
  expect(blockingReads() - before).toBeGreaterThan(0);
  expect(blockingReads() - before).toBeLessThan(30);
});
