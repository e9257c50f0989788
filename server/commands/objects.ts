/** OBJECT and MEMORY, by which tools ask how a key is kept. */
import type { Entry } from '../keyspace/entry.ts';
import { STRING_KIND } from '../keyspace/layout.ts';
import { storedBytes } from '../keyspace/whole-keys.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Reply } from '../resp/reply.ts';
import { isWord, parseInteger, toInteger } from './arguments.ts';
import { defineCommands, replyHelp } from './command.ts';
import type { DataCommand, Definition, RunData } from './command.ts';
import { syntaxError } from './errors.ts';
import { SUBCOMMAND_KEY } from './key-positions.ts';

const LONGEST_EMBSTR_BYTES = 44;
const DEFAULT_SAMPLES = 5;

const ENCODINGS = {
  none: '',
  string: 'raw',
  hash: 'hashtable',
  set: 'hashtable',
  list: 'quicklist',
  zset: 'skiplist',
  stream: 'stream',
} as const;

function encodingOf(entry: Entry): string {
  if (entry.kind !== STRING_KIND || entry.valueSize() > LONGEST_EMBSTR_BYTES) return ENCODINGS[entry.type];
  return parseInteger(entry.value()) === undefined ? 'embstr' : 'int';
}

function question(
  name: string,
  summary: string,
  answer: (entry: Entry, reply: Reply) => void,
  differs: string,
): Definition<RunData> {
  return {
    name,
    arity: 3,
    flags: ['readonly'],
    keys: SUBCOMMAND_KEY,
    categories: ['keyspace'],
    summary,
    differs,
    run(keyspace, args, reply) {
      // As in Redis, looking at how a key is kept sends no `keymiss`.
      const entry = keyspace.write(args[2]);
      if (entry.exists) answer(entry, reply);
      else reply.null();
    },
  };
}

function refuseUntracked(): never {
  throw new ReplyError('ERR Firkin evicts nothing, so it tracks neither the time nor the frequency of access');
}

const OBJECT: DataCommand[] = defineCommands('generic', [
  {
    name: 'object',
    arity: -2,
    flags: [],
    summary: 'Tells how a key is kept.',
    subcommands: [
      question(
        'encoding',
        "Names a key's encoding.",
        (entry, reply) => reply.bulk(encodingOf(entry)),
        "Redis's name for such a string after SET, or for a large collection of that type: none is compact here.",
      ),
      question('refcount', 'Counts the keys that share a value.', (_entry, reply) => reply.integer(1), 'Always 1.'),
      question(
        'idletime',
        'Would tell how long a key has gone unused.',
        refuseUntracked,
        'An error: it is not tracked.',
      ),
      question('freq', 'Would tell how often a key is used.', refuseUntracked, 'An error: it is not tracked.'),
      {
        name: 'help',
        arity: 2,
        flags: ['loading', 'stale'],
        categories: ['keyspace'],
        summary: 'Lists these subcommands.',
        run: (_keyspace, _args, reply) => replyHelp(OBJECT[0], reply),
      },
    ],
  },
]);

/** Its other subcommands, HELP among them, are about the member, and so belong to the connection. */
const MEMORY = defineCommands('server', [
  {
    name: 'memory',
    arity: -2,
    flags: [],
    summary: 'Tells how much room data takes.',
    subcommands: [
      {
        name: 'usage',
        arity: -3,
        flags: ['readonly'],
        keys: SUBCOMMAND_KEY,
        summary: 'Estimates the bytes that a key takes.',
        differs: "The bytes of the keys and values of the key's records, most of which are on disk.",
        run(keyspace, args, reply) {
          let samples = DEFAULT_SAMPLES;
          for (let i = 3; i < args.length; i += 2) {
            if (!isWord(args[i], 'SAMPLES') || i + 1 === args.length) throw syntaxError();
            samples = toInteger(args[i + 1]);
            if (samples < 0) throw syntaxError();
          }
          const entry = keyspace.write(args[2]);
          if (entry.exists) reply.integer(storedBytes(entry, samples === 0 ? Infinity : samples));
          else reply.null();
        },
      },
    ],
  },
]);

export const OBJECT_COMMANDS = [...OBJECT, ...MEMORY];
