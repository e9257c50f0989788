import { afterEach, expect, test } from 'vitest';
import { DATA_COMMANDS } from '../../../server/commands/table.ts';
import { canonicalEvents } from '../../../server/keyspace/notifications.ts';
import { Fixture } from '../../commands/fixture.ts';
import { cleanUp } from '../../support/clean-up.ts';
import { decodeReply, RawClient } from '../../support/raw-client.ts';
import { startRedis } from '../../support/redis-server.ts';
import { generateCommands } from './generated-commands.ts';
import { LENGTH, SEED } from './settings.ts';

/** Each server makes its own pick in SPOP, after which their sets would differ. */
const COMPARED = new Set(
  DATA_COMMANDS.map(({ name }) => name).filter((name) => name !== 'spop' && !name.endsWith('publish')),
);

/** Redis leaves open which of several equal elements fall within the LIMIT of a SORT, and so which keys it misses. */
function isCompared(words: string[]): boolean {
  return COMPARED.has(words[0].toLowerCase()) && !/^sort(?=.* limit )(?=.* (alpha|by)\b)/is.test(words.join(' '));
}

/** How often and in what order a command looks missing keys up, and whether before it fails, is left open. */
function essentials(events: string[], failed: boolean): string[] {
  const isMiss = (event: string): boolean => event.includes('keymiss');
  const misses = failed ? [] : [...new Set(events.filter(isMiss))].sort();
  return [...misses, ...events.filter((event) => !isMiss(event))];
}

afterEach(cleanUp);

test(`every data command sends the keyspace notifications that Redis sends, in order (seed ${SEED})`, async () => {
  const { port } = await startRedis({ 'notify-keyspace-events': 'KEAnm' });
  const [redis, listener] = [await RawClient.connect(port), await RawClient.connect(port)];
  await listener.call('PSUBSCRIBE', '*');
  const db = await Fixture.open({ seed: SEED });
  db.nowMs = Date.now();
  db.keyspace.notifications.configure('KEAnm');

  const commands = (await generateCommands(SEED, 150 * LENGTH)).filter(isCompared);
  const argsOf = (words: string[]): Buffer[] => words.map((word) => Buffer.from(word, 'latin1'));
  // In a transaction nothing blocks.
  await redis.pipeline(commands.flatMap((words) => [['MULTI'], argsOf(words), ['EXEC'], ['PUBLISH', 'end', '']]));

  const differences = new Map<string, string>();
  for (const words of commands) {
    const expected = [];
    for (;;) {
      const [, , channel, message] = decodeReply(await listener.nextReply()) as string[];
      if (channel === 'end') break;
      expected.push(`${channel} ${message}`);
    }
    const failed = db.text(...argsOf(words)).startsWith('-');
    const [wanted, sent] = [expected, db.published.splice(0)].map((events) =>
      JSON.stringify(essentials(events, failed)),
    );
    if (sent === wanted) continue;
    differences.set(
      words[0].toUpperCase(),
      `${JSON.stringify(words).slice(0, 200)}\nRedis:  ${wanted}\nFirkin: ${sent}`,
    );
  }
  expect([...differences.values()].join('\n')).toBe('');
});

test.each(['', 'KEA', 'AKEnm', 'mEKng', 'Eg$lshzxet', 'dtexzhsl$gK', 'KK', 'Kq', 'a'])(
  'the setting %j reads back as in Redis, or is refused as there',
  async (letters) => {
    const redis = await RawClient.connect((await startRedis()).port);
    const accepted = (await redis.text('CONFIG', 'SET', 'notify-keyspace-events', letters)) === '+OK\r\n';
    const [, value] = (await redis.call('CONFIG', 'GET', 'notify-keyspace-events')) as string[];
    expect(canonicalEvents(letters)).toBe(accepted ? value : undefined);
  },
);
