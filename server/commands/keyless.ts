/** Commands that touch no key. They are data commands so that transactions and scripts can run them. */
import { defineCommands } from './command.ts';
import { toDatabase } from './databases.ts';
import { arityError } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';

export const KEYLESS_COMMANDS = [
  ...defineCommands('connection', [
    {
      name: 'ping',
      arity: -1,
      flags: ['fast'],
      summary: 'Answers PONG, or with its argument.',
      run(_keyspace, args, reply) {
        if (args.length > 2) throw arityError('ping');
        if (args.length === 2) reply.bulk(args[1]);
        else reply.simple('PONG');
      },
    },
    {
      name: 'echo',
      arity: 2,
      flags: ['loading', 'stale', 'fast'],
      summary: 'Answers with its argument.',
      run: (_keyspace, args, reply) => reply.bulk(args[1]),
    },
    {
      name: 'select',
      arity: 2,
      flags: ['loading', 'stale', 'fast'],
      summary: 'Chooses the database for the commands that follow.',
      run(keyspace, args, reply) {
        keyspace.db = toDatabase(args[1]);
        reply.ok();
      },
    },
  ]),
  ...defineCommands('server', [
    {
      name: 'time',
      arity: 1,
      flags: ['loading', 'stale', 'fast'],
      summary: "Reads the member's clock, as seconds and microseconds.",
      differs: 'Whole milliseconds, and the same throughout a transaction or script.',
      run({ nowMs }, _args, reply) {
        reply.array(2);
        reply.bulk(String(Math.floor(nowMs / 1000)));
        reply.bulk(String((nowMs % 1000) * 1000));
      },
    },
  ]),
  ...defineCommands('pubsub', [
    {
      name: 'publish',
      arity: 3,
      flags: ['pubsub', 'loading', 'stale', 'fast', 'may_replicate'],
      summary: "Sends a message to a channel's subscribers on every member.",
      run: ({ scope }, args, reply) => reply.integer(scope.publish(args[1], args[2], false)),
    },
    {
      name: 'spublish',
      arity: 3,
      flags: ['pubsub', 'loading', 'stale', 'fast', 'may_replicate'],
      // Cluster-aware clients route by the channel as if it were a key.
      keys: ONE_KEY,
      reach: 'none',
      summary: "Sends a message to a shard channel's subscribers on every member.",
      run: ({ scope }, args, reply) => reply.integer(scope.publish(args[1], args[2], true)),
    },
  ]),
];
