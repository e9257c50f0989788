/** Subscriptions and reply modes, where a command has any number of replies, and on any connection. */
import { afterAll, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startCluster } from '../../support/firkin-cluster.ts';
import { encodeRequest, RawClient } from '../../support/raw-client.ts';
import { startRedis } from '../../support/redis-server.ts';
import { type Args, Dice } from './dice.ts';
import { parseFrame, quote } from './frame.ts';
import { plain } from './mutations.ts';
import { LENGTH, SEED } from './settings.ts';

const MARK = 'end of step';

afterAll(cleanUp);

function generate(g: Dice): Args[] {
  const channel = (): string => g.pick('a', 'ab', 'b', '', '\x00\xff');
  const pattern = (): string => g.pick('*', 'a*', '?', '[ab]', 'b', '');
  return g.pick<() => Args[]>(
    () => [[g.pick('SUBSCRIBE', 'ssubscribe'), g.many(0, 3, channel)]],
    () => [[g.pick('unsubscribe', 'SUNSUBSCRIBE'), g.many(0, 2, channel)]],
    () => [[g.pick('PSUBSCRIBE', 'PUNSUBSCRIBE'), g.many(0, 2, pattern)]],
    () => [[g.pick('PUBLISH', 'SPUBLISH'), channel(), g.value()]],
    () => [['PUBLISH', channel(), g.value()]],
    () => [['PUBSUB', g.pick('NUMSUB', 'SHARDNUMSUB'), g.many(0, 3, channel)]],
    () => [['PUBSUB', g.pick<Args>('NUMPAT', ['CHANNELS', g.maybe(pattern())], ['SHARDCHANNELS', g.maybe(pattern())])]],
    () => [g.pick(['PING'], ['PING', 'a'], ['PING', 'a', 'b'], ['GET', 'a'], ['GET'], ['NOSUCH'], ['RESET'])],
    () => [['UNSUBSCRIBE'], ['PUNSUBSCRIBE'], ['SUNSUBSCRIBE'], ['HELLO', g.pick(2, 3, 3)]],
    () => [
      ['CLIENT', 'REPLY', g.pick('OFF', 'SKIP', 'SKIP', 'SOMETIMES')],
      ...g.many(1, 3, () => g.pick(['INCR', 'n'], ['INCR', 'n'], ['NOSUCH'], ['CLIENT', 'REPLY', 'SKIP'])),
      ['CLIENT', 'REPLY', 'ON'],
    ],
  )();
}

/** Redis leaves open the order of a hash table, and of a reply beside the messages that its command causes. */
function canonical(replies: Buffer[]): string[] {
  const frames = replies.map((reply) => parseFrame(reply.toString('latin1')));
  const counts: string[] = [];
  const texts = frames.map(({ raw, type, items }) => {
    if (items[0]?.text === 'server') return raw.replace(/id\r\n:\d+/, 'id');
    if (/unsubscribe$/.test(items[0]?.text)) return (counts.push(items[2].raw), type + items[0].raw + items[1].raw);
    const isList =
      items.length > 0 && items.every((item) => item.type === '$') && !/message$|^pong$/.test(items[0].text);
    return isList
      ? type +
          items
            .map((item) => item.raw)
            .sort()
            .join('')
      : raw;
  });
  return [...texts.sort(), ...counts];
}

async function readToMark(client: RawClient): Promise<Buffer[]> {
  client.write(encodeRequest(['PING', MARK]));
  const replies = [];
  for (let reply; !(reply = await client.nextReply()).includes(MARK);) replies.push(reply);
  return replies;
}

test(`clients of three members hear what three clients of one Redis hear, seed ${SEED}`, async () => {
  const [{ port }, cluster] = await Promise.all([startRedis(), startCluster()]);
  const redis = await Promise.all(cluster.ports.map(() => RawClient.connect(port)));
  const firkin = await Promise.all(cluster.members.map((member) => member.connect()));
  const g = new Dice(SEED);
  const history: string[] = [];
  for (let step = 0; step < 15 * LENGTH; step++) {
    const sender = g.int(0, 2);
    const commands = generate(g).map(plain);
    history.push(`client ${sender}: ${commands.map((command) => command.map(quote).join(' ')).join('; ')}`);
    const bytes = Buffer.concat(
      commands.map((words) => encodeRequest(words.map((word) => Buffer.from(word, 'latin1')))),
    );
    for (const clients of [redis, firkin]) clients[sender].write(bytes);
    for (const at of [sender, (sender + 1) % 3, (sender + 2) % 3]) {
      const expected = await readToMark(redis[at]);
      // A message from another member may arrive after the mark, so as many replies as Redis gave are waited for.
      const early = at === sender ? [] : await Promise.all(expected.map(() => firkin[at].nextReply()));
      const actual = [...early, ...(await readToMark(firkin[at]))];
      expect(canonical(actual), `client ${at}, after\n${history.slice(-25).join('\n')}\n`).toEqual(canonical(expected));
    }
  }
});
