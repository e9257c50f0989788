import { expect } from 'vitest';
import { type Command, connect, type Send } from '../differential/comparison.ts';
import { Dice } from '../differential/dice.ts';
import { type Frame, leavesOf, quote } from '../differential/frame.ts';
import { generateCommands } from '../differential/generated-commands.ts';
import { generateModifiers, PASSWORDS } from './rule-generator.ts';

const PROBES_PER_ROUND = 150;
// prettier-ignore
const SESSION_PROBES = [
  'SUBSCRIBE a b', 'SUBSCRIBE ab', 'PSUBSCRIBE a*', 'PSUBSCRIBE ab*', 'PSUBSCRIBE ? a', 'SSUBSCRIBE n1', 'SUNSUBSCRIBE b',
  'UNSUBSCRIBE b', 'PUBLISH a m', 'SPUBLISH b m', 'SELECT 0', 'SELECT 1', 'PING', 'PING A', 'GET stray', 'WATCH stray list:1',
  'MULTI', 'EXEC', 'AUTH a', 'RESET', 'COMMAND', 'CLIENT ID', 'ACL SETUSER a', 'ACL WHOAMI', 'MONITOR', 'INFO',
].map((line) => line.split(' '));

/** These stand for the ways in which a right is checked when a command runs, rather than by ACL DRYRUN. */
const RUNS: readonly (readonly Command[])[] = [
  [['MULTI'], ['GET', 'string:1'], ['SET', 'stray', 'a'], ['EXEC'], ['DISCARD']],
  [
    ['GET', 'string:1'],
    ['SET', 'string:2', 'a'],
    ['PUBLISH', 'a', 'm'],
    ['APPEND', 'T:string', ''],
  ],
  ...['string:1', 'T:string', 'stray'].flatMap((key) => [
    [['EVAL', "return redis.call('SET', ARGV[1], 'b')", '0', key]],
    [['EVAL', "return {redis.pcall('GET', ARGV[1]), redis.acl_check_cmd('DEL', ARGV[1])}", '0', key]],
  ]),
  [['EVAL', "return redis.call('PUBLISH', 'a', 'm')", '0']],
  [['FCALL', 'read', '1', 'string:1', 'string:2']],
  ...['BY w*', 'BY nosort', 'GET #', 'GET w* STORE list:2'].map((options) => [
    ['SORT', 'list:1', ...options.split(' ')],
  ]),
  [['SORT_RO', 'list:1', 'BY', 'w*']],
];
const LIBRARY = "#!lua name=l\nredis.register_function('read', function(_, a) return redis.call('GET', a[1]) end)";

const show = (command: Command) => command.map(quote).join(' ');

/** A server, with a connection that may do everything. */
export class Side {
  static async at(port: number, protocol: 2 | 3) {
    return new Side(await connect(port, protocol), await connect(port, protocol));
  }

  constructor(
    readonly admin: Send,
    readonly client: Send,
  ) {}

  async call(...command: string[]): Promise<Frame> {
    return (await this.admin([command]))[0];
  }
}

/** Commands as the differential test makes them: those in which both servers find the same keys, and the others. */
export async function generateProbes(redis: Side, firkin: Side, seed: number) {
  const all = await generateCommands(seed, 6000);
  const ask = all.map((command) => ['COMMAND', 'GETKEYS', ...command]);
  const [theirs, ours] = await Promise.all([redis.admin(ask), firkin.admin(ask)]);
  const isAgreed = (_: Command, at: number) => theirs[at].raw === ours[at].raw;
  return { probes: all.filter(isAgreed), disputed: all.filter((command, at) => !isAgreed(command, at)) };
}

/** Firkin repeats no password in an error. */
const withoutPasswords = (raw: string) => raw.replace(/('[<>]).*('[:.])/s, '$1$2');

/** Redis 7.0 works out rules about commands anew, in an order that changes with each start. */
function withoutCommandRules({ raw, items }: Frame): string {
  if (items.length === 0) return raw;
  const shown = items.map((item, at) => (items[at - 1]?.text === 'commands' ? item.type : withoutCommandRules(item)));
  return raw.slice(0, raw.indexOf('\r\n')) + shown.join('');
}

/** Gives both servers the same generated rules, and throws at the first reply that differs. */
export async function compareRules(redis: Side, firkin: Side, probes: Command[], seed: number, rounds: number) {
  const g = new Dice(seed);
  const names = leavesOf(await redis.call('COMMAND', 'LIST')).sort();
  const history: Command[] = [];
  const seen = new Set<string>();
  const both = async (who: 'admin' | 'client', commands: readonly Command[], view = (frame: Frame) => frame.raw) => {
    const [theirs, ours] = await Promise.all([redis[who](commands), firkin[who](commands)]);
    for (const [at, command] of commands.entries()) {
      if (view(ours[at]) === view(theirs[at])) continue;
      const story = `ACL_SEED=${seed}: ${show(command)} differs after\n${history.map(show).join('\n')}\n`;
      expect(view(ours[at]), story).toBe(view(theirs[at]));
    }
    for (const { raw } of theirs) seen.add(raw);
    return theirs;
  };

  await both('admin', [['FLUSHALL'], ['RPUSH', 'list:1', '2', '1'], ['FUNCTION', 'LOAD', 'REPLACE', LIBRARY]]);
  for (let round = 0; round < rounds; round++) {
    if (round % 5 === 0) {
      await both('client', [['AUTH', 'default', '']]);
      history.length = 0;
      history.push(['ACL', 'SETUSER', 'u', ...(g.chance(0.7) ? ['+@all', g.pick('~*:1', '%R~*:1', '%W~s*')] : [])]);
      await both('admin', [['ACL', 'DELUSER', 'u', 'copy', 'nobody'], ['ACL', 'LOG', 'RESET'], history[0]]);
    }
    history.push(['ACL', 'SETUSER', 'u', ...generateModifiers(g, names)]);
    await both('admin', history.slice(-1), ({ raw }) => withoutPasswords(raw));
    await both('admin', [['ACL', 'GETUSER', 'u']], withoutCommandRules);

    const asked = [
      ...SESSION_PROBES,
      ...g.many(PROBES_PER_ROUND, PROBES_PER_ROUND, () => probes[g.int(0, probes.length - 1)]),
    ];
    const dryRuns = (user: string) => asked.map((command) => ['ACL', 'DRYRUN', user, ...command]);
    const verdicts = await both('admin', dryRuns('u'));

    // Each server's line of ACL LIST must make the same user in the other.
    const copyOf = async (side: Side) => {
      const line = leavesOf(await side.call('ACL', 'LIST')).find((each) => each.startsWith('user u '))!;
      return [['ACL', 'SETUSER', 'copy', ...line.split(' ').slice(2)], ...dryRuns('copy'), ['ACL', 'DELUSER', 'copy']];
    };
    if (round % 5 === 4) await both('admin', await copyOf(redis));
    const copy = await copyOf(firkin);
    // Both list `%RW~*` as `~*`, though only that matches the empty key and lets no other pattern follow.
    const isAmbiguous = /[ (]~\* /.test(copy[0].join(' ')) && /%\w+~\*[ )]/.test(`${history.flat().join(' ')} `);
    if (!isAmbiguous) {
      const raws = (frames: Frame[]) => frames.map(({ raw }) => raw);
      const expected = ['+OK\r\n', ...raws(verdicts), ':1\r\n'];
      expect(raws(await redis.admin(copy)), `ACL_SEED=${seed}: ${show(copy[0])}`).toEqual(expected);
    }

    if (g.chance(0.7)) {
      history.push(['ACL', 'SETUSER', 'u', 'on', '>one']);
      await both('admin', history.slice(-1));
    }
    const logIn = ['AUTH', 'u', g.chance(0.7) ? 'one' : g.pick(...PASSWORDS)];
    await both('client', [['RESET'], logIn, ...g.many(8, 8, () => g.pick(...RUNS)).flat()]);
    await both('admin', [['ACL', 'LOG', '20']], ({ items }) =>
      JSON.stringify(
        items.map((entry) => entry.items.map((item, at) => (at === 11 || at === 13 ? item.type : item.raw))),
      ),
    );
    await both('client', [['RESET']]);
  }
  return seen;
}
