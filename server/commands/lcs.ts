import type { Keyspace } from '../keyspace/keyspace.ts';
import { readRange, stringLength } from '../keyspace/strings.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, toInteger } from './arguments.ts';
import { defineCommands } from './command.ts';
import { syntaxError } from './errors.ts';
import { TWO_KEYS } from './key-positions.ts';

/** A stretch that the two strings share. */
interface Match {
  startA: number;
  startB: number;
  length: number;
}

/** The stretches of a longest common subsequence, from last to first. Of several it picks the one that Redis does. */
function commonStretches(a: Buffer, b: Buffer): Match[] {
  const width = b.length + 1;
  const lengths = new Uint16Array((a.length + 1) * width);
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1, cell = i * width + 1; j <= b.length; j++, cell++) {
      lengths[cell] =
        a[i - 1] === b[j - 1] ? lengths[cell - width - 1] + 1 : Math.max(lengths[cell - width], lengths[cell - 1]);
    }
  }
  const matches: Match[] = [];
  for (let i = a.length, j = b.length; i > 0 && j > 0;) {
    let length = 0;
    for (; i > 0 && j > 0 && a[i - 1] === b[j - 1]; i--, j--) length++;
    if (length > 0) matches.push({ startA: i, startB: j, length });
    else if (lengths[(i - 1) * width + j] > lengths[i * width + j - 1]) i--;
    else j--;
  }
  return matches;
}

interface Options {
  wantsLength: boolean;
  wantsIndexes: boolean;
  withMatchLength: boolean;
  minMatchLength: number;
}

function parseOptions(args: readonly Buffer[]): Options {
  const options: Options = { wantsLength: false, wantsIndexes: false, withMatchLength: false, minMatchLength: 0 };
  for (let i = 3; i < args.length; i++) {
    if (isWord(args[i], 'LEN')) options.wantsLength = true;
    else if (isWord(args[i], 'IDX')) options.wantsIndexes = true;
    else if (isWord(args[i], 'WITHMATCHLEN')) options.withMatchLength = true;
    else if (isWord(args[i], 'MINMATCHLEN') && i + 1 < args.length) options.minMatchLength = toInteger(args[++i]);
    else throw syntaxError();
  }
  if (options.wantsLength && options.wantsIndexes) {
    throw new ReplyError('ERR If you want both the length and indexes, please just use IDX.');
  }
  return options;
}

function replyMatches(matches: readonly Match[], { minMatchLength, withMatchLength }: Options, reply: Reply): void {
  const shown = matches.filter(({ length }) => length >= minMatchLength);
  reply.array(shown.length);
  for (const { startA, startB, length } of shown) {
    reply.array(withMatchLength ? 3 : 2);
    for (const start of [startA, startB]) {
      reply.array(2);
      reply.integer(start);
      reply.integer(start + length - 1);
    }
    if (withMatchLength) reply.integer(length);
  }
}

function lcs(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const entries = [keyspace.read(args[1]), keyspace.read(args[2])];
  if (entries.some(({ exists, type }) => exists && type !== 'string')) {
    throw new ReplyError('ERR The specified keys must contain string values');
  }
  const options = parseOptions(args);
  // At most Redis's bound on the table. The shorter string then has under 2^16 bytes, so a cell needs only 16 bits.
  const maxCells = keyspace.scope.limits.gatheredBytes / 4;
  if ((stringLength(entries[0]) + 1) * (stringLength(entries[1]) + 1) > maxCells) {
    throw new ReplyError('ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len');
  }
  const [a, b] = entries.map((entry) => readRange(entry, 0, stringLength(entry)));
  const matches = commonStretches(a, b);
  const total = matches.reduce((sum, { length }) => sum + length, 0);
  if (options.wantsIndexes) {
    reply.map(2);
    reply.bulk('matches');
    replyMatches(matches, options, reply);
    reply.bulk('len');
    reply.integer(total);
  } else if (options.wantsLength) {
    reply.integer(total);
  } else {
    reply.bulk(Buffer.concat(matches.reverse().map(({ startA, length }) => a.subarray(startA, startA + length))));
  }
}

export const LCS_COMMANDS = defineCommands('string', [
  {
    name: 'lcs',
    arity: -3,
    flags: ['readonly'],
    keys: TWO_KEYS,
    summary: 'Finds the longest subsequence that two strings share.',
    run: lcs,
  },
]);
