import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import { sameShape, unordered, within } from '../relaxations.ts';

const OWN_FACTS = 'It describes the server itself: test/connection/introspection.test.ts.';
const MANY_REPLIES = 'It has any number of replies: pubsub.test.ts.';
const TABLE = "Firkin's table has other entries and fewer details: command-table.test.ts.";
const CLUSTER_MODE = 'A standalone Redis refuses it: test/connection/cluster-aware.test.ts.';
const CONNECTION_STATE = 'It would change or end the connection that the test depends on: test/connection/.';

const each = (names: string[], reason: string): Record<string, string> =>
  Object.fromEntries(names.map((name) => [name, reason]));

const channels = (g: Dice): Args => g.many(0, 3, () => g.element());
const noMulti = (args: (g: Dice) => Args) => ({ args, outsideMulti: true });

/** Both servers have these, with the same values. */
const PARAMETERS = ['databases', 'MAXMEMORY-POLICY', 'slowlog-max-len', 'slowlog-*', 'notify-keysp?ce-events'];
const withKeys = (g: Dice): Args =>
  g.pick<Args>(
    ['GET', g.key()],
    ['MSET', g.keys(2, 4)],
    ['DEL', g.keys()],
    ['RENAME', g.keys(2, 2)],
    ['OBJECT', 'ENCODING', g.key()],
    ['XREAD', g.maybe('COUNT', 1), 'STREAMS', g.keys(2, 4)],
    ['XREADGROUP', 'GROUP', 'streams', 'c', 'STREAMS', g.keys(2, 2)],
    ['ECHO', 'a'],
    ['NOSUCH', 'a'],
  );

export default {
  keyType: 'string',
  commands: {
    HELLO: {
      args: (g) => g.maybe(g.pick(1, 4, 'x')),
      relax: within((label) => label === 'id' && sameShape),
      avoid: ([, version]) => version === '2' || version === '3',
    },
    'CLIENT ID': { args: () => [], relax: sameShape },
    'CLIENT SETNAME': (g) => [g.element()],
    'CLIENT GETNAME': () => [],
    'CLIENT NO-EVICT': (g) => [g.pick('ON', 'OFF')],
    'CLIENT TRACKING': { args: () => ['OFF'], avoid: (command) => command.length > 3 },
    'CLIENT TRACKINGINFO': () => [],
    'CLIENT GETREDIR': () => [],
    'CLIENT UNBLOCK': noMulti((g) => [g.fixed(999_999), g.maybe(g.pick('TIMEOUT', 'ERROR'))]),
    'CLIENT KILL': {
      ...noMulti((g) => [
        g.fixed('ADDR'),
        g.fixed('nobody:1'),
        g.options(['TYPE', g.pick('NORMAL', 'PUBSUB', 'MASTER')], ['ID', 7], ['SKIPME', 'NO'], ['USER', 'default']),
      ]),
      avoid: (command) => command.length > 3 && !command.includes('nobody:1'),
    },
    'CONFIG GET': {
      args: (g) => g.many(1, 2, () => g.pick(...PARAMETERS, 'nosuch')),
      relax: unordered(2),
      avoid: (command) => command.includes('*'),
    },
    'CONFIG SET': {
      ...noMulti((g) =>
        g.many(1, 2, () =>
          g.pick<Args>(
            // A restart would undo another value, on Firkin alone.
            ['slowlog-max-len', g.fixed(g.pick(128, 'x'))],
            ['notify-keyspace-events', g.fixed(g.pick('', 'KEA', 'Elg', 'Km$n', 'AKn', '?'))],
            ['maxmemory-policy', g.fixed('noeviction')],
            ['nosuch', 1],
          ),
        ),
      ),
      // Arguments that have slipped would set a parameter to what only Redis takes.
      avoid: (command) => command.some((word, at) => at % 2 === 1 && /^(slowlog|notify|maxm)/.test(word)),
    },
    'CONFIG RESETSTAT': () => [],
    'COMMAND COUNT': { args: () => [], relax: sameShape },
    'COMMAND GETKEYS': {
      args: withKeys,
      // In a malformed read of streams Redis still guesses at keys.
      avoid: (command) =>
        /^xread/i.test(command[2] ?? '') &&
        !/^xread(group group \S+ c)?( count 1)? streams( \S+ \S+)+$/i.test(command.slice(2).join(' ')),
    },
    'COMMAND LIST': {
      args: (g) => [
        'FILTERBY',
        g.pick(['PATTERN', g.pick('xa*', 'XINFO*', 'x')], ['ACLCAT', 'STREAM'], ['MODULE', 'a']),
      ],
      relax: unordered(),
      avoid: (command) => command.length === 2 || command.includes('*'),
    },
    'PUBSUB CHANNELS': (g) => g.maybe('*'),
    'PUBSUB SHARDCHANNELS': (g) => g.maybe('*'),
    'PUBSUB NUMSUB': channels,
    'PUBSUB SHARDNUMSUB': channels,
    'PUBSUB NUMPAT': () => [],
    'SLOWLOG GET': { args: (g) => [g.pick(0, -2)], avoid: (command) => /^(|-1|[1-9]\d*)$/.test(command[2] ?? '') },
    'SLOWLOG LEN': { args: () => [], relax: sameShape },
    'SLOWLOG RESET': () => [],
    'LATENCY LATEST': () => [],
    'LATENCY HISTORY': () => ['command'],
    'LATENCY RESET': (g) => g.maybe('command'),
    'ACL WHOAMI': () => [],
    WAIT: {
      ...noMulti((g) => [g.fixed(0), g.pick(0, 10)]),
      relax: sameShape,
      // Debian's build takes a timeout that overflows.
      avoid: (command) => command.length === 3 && (command[1] !== '0' || /^922337203685477580[67]$/.test(command[2])),
    },
    ROLE: { args: () => [], relax: within((_, [at]) => at === 1 && sameShape) },
    LASTSAVE: { args: () => [], relax: sameShape },
  },
  exempt: {
    ...each(
      ['INFO', 'CLIENT INFO', 'CLIENT LIST', 'MONITOR', 'MEMORY STATS', 'MEMORY DOCTOR', 'LATENCY DOCTOR'],
      OWN_FACTS,
    ),
    ...each(['CLIENT SETINFO', 'WAITAOF'], 'Redis 7.2 added it: test/connection/introspection.test.ts.'),
    ...each(
      ['', 'P', 'S'].flatMap((prefix) => [`${prefix}SUBSCRIBE`, `${prefix}UNSUBSCRIBE`]),
      MANY_REPLIES,
    ),
    ...each(['CLIENT REPLY', 'RESET'], MANY_REPLIES),
    ...each(['COMMAND INFO', 'COMMAND DOCS', 'COMMAND GETKEYSANDFLAGS'], TABLE),
    ...each(
      ['SLOTS', 'SHARDS', 'NODES', 'INFO', 'KEYSLOT', 'MYID'].map((name) => `CLUSTER ${name}`),
      CLUSTER_MODE,
    ),
    ...each(
      'SETUSER DELUSER GETUSER LIST USERS CAT GENPASS DRYRUN LOG SAVE LOAD'.split(' ').map((name) => `ACL ${name}`),
      'Users change what other commands do, so they have a test of their own: test/system/acl/differential.test.ts.',
    ),
    ...each(['AUTH', 'QUIT', 'READONLY', 'READWRITE'], CONNECTION_STATE),
  },
} satisfies Family;
