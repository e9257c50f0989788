/** The commands that take members from the ends of sorted sets, with their blocking forms. */
import { SortedSet } from '../keyspace/sorted-set.ts';
import type { Reply } from '../resp/reply.ts';
import { toCount } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { syntaxError } from './errors.ts';
import { firstOrNull, KEYS_BEFORE_TIMEOUT, multiPopCommands } from './first-pop.ts';
import { ONE_KEY } from './key-positions.ts';
import { writeSortedSet } from './sorted-sets.ts';

type End = 'MIN' | 'MAX';

const NAMES = { MIN: 'zpopmin', MAX: 'zpopmax' } as const;
const EXTREMES = { MIN: 'lowest', MAX: 'highest' } as const;

/** Pops `count` members, which are there, and writes each with its score: in an array of its own if `isNested`. */
function pop(set: SortedSet, end: End, count: number, isNested: boolean, reply: Reply): void {
  const { length } = set;
  for (let i = 0; i < count; i++) {
    const { member, score } = set.at(end === 'MIN' ? i : length - 1 - i);
    if (isNested) reply.array(2);
    reply.bulk(member);
    reply.double(score);
  }
  if (end === 'MIN') set.deleteRanks(0, count);
  else set.deleteRanks(length - count, length);
  set.finish(NAMES[end]);
}

function popCommands(end: End): Definition<RunData>[] {
  return [
    {
      name: NAMES[end],
      arity: -2,
      flags: ['write', 'fast'],
      keys: ONE_KEY,
      summary: `Takes the members with the ${EXTREMES[end]} scores.`,
      run(keyspace, args, reply) {
        if (args.length > 3) throw syntaxError();
        const wanted = args.length === 3 ? toCount(args[2]) : 1;
        const set = writeSortedSet(keyspace, args[1]);
        const count = Math.min(wanted, set.length);
        const isNested = args.length === 3 && reply.protocol === 3;
        reply.array(isNested ? count : 2 * count);
        pop(set, end, count, isNested, reply);
      },
    },
    {
      name: `b${NAMES[end]}`,
      arity: -3,
      flags: ['write', 'noscript', 'blocking', 'fast'],
      keys: KEYS_BEFORE_TIMEOUT,
      summary: `Takes the member with the ${EXTREMES[end]} score from the first set that exists, or waits for one.`,
      run(keyspace, args, reply) {
        const collection = firstOrNull(keyspace, 'zset', args.slice(1, -1), args.at(-1), reply);
        if (collection === undefined) return;
        reply.array(3);
        reply.bulk(collection.key);
        pop(new SortedSet(collection), end, 1, false, reply);
      },
    },
  ];
}

export const SORTED_SET_POP_COMMANDS = defineCommands('sorted-set', [
  ...popCommands('MIN'),
  ...popCommands('MAX'),
  ...multiPopCommands({
    name: 'zmpop',
    type: 'zset',
    ends: ['MIN', 'MAX'],
    summary: 'Takes members from an end of the first sorted set that exists',
    pop(collection, end, count, reply) {
      reply.array(count);
      pop(new SortedSet(collection), end, count, true, reply);
    },
  }),
]);
