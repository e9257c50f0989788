/** What SPOP, SRANDMEMBER, HRANDFIELD and ZRANDMEMBER share. */
import { MAX_REPEATED_PICKS } from '../host/limits.ts';
import { Gathering } from '../keyspace/gathering.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { ReplyError } from '../resp/reply.ts';
import { INT64_MAX, isWord, toBigInt, toIntegerIn } from './arguments.ts';
import { syntaxError } from './errors.ts';

export const PICKS_DIFFER = `A count below -${MAX_REPEATED_PICKS} is an error.`;

export function pickOne(keyspace: Keyspace, length: number): number {
  return Math.floor(keyspace.scope.random() * length);
}

/** Numbers below `length`: up to `count` distinct ones, or -`count` that may repeat. Each is as likely as any other. */
export function pickMany(keyspace: Keyspace, length: number, count: number): number[] {
  if (length === 0) return [];
  if (count < 0) {
    if (-count > MAX_REPEATED_PICKS) {
      throw new ReplyError(`ERR a negative count may ask for at most ${MAX_REPEATED_PICKS} elements`);
    }
    return Array.from({ length: -count }, () => pickOne(keyspace, length));
  }
  new Gathering(keyspace.scope.limits).expect(Math.min(count, length));
  if (count >= length) return Array.from({ length }, (_, i) => i);
  // The first `count` steps of a Fisher-Yates shuffle, of an array of which only the changed places are kept.
  const changed = new Map<number, number>();
  return Array.from({ length: count }, (_, step) => {
    const place = step + pickOne(keyspace, length - step);
    const picked = changed.get(place) ?? place;
    changed.set(place, changed.get(step) ?? step);
    return picked;
  });
}

/** The count of `key count [option]`, where the option asks for a pair for each pick. */
export function toPickCount(args: readonly Buffer[], pairsOption?: string): number {
  const count = toIntegerIn(args[2], -INT64_MAX, INT64_MAX);
  if (args.length === 3) return count;
  if (args.length > 4 || pairsOption === undefined || !isWord(args[3], pairsOption)) throw syntaxError();
  const doubled = 2n * toBigInt(args[2]);
  if (doubled > INT64_MAX || doubled < -INT64_MAX) throw new ReplyError('ERR value is out of range');
  return count;
}
