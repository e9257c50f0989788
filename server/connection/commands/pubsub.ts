import { type Definition, defineCommands } from '../../commands/command.ts';
import { subcommandSyntaxError } from '../../commands/errors.ts';
import { matchesGlob } from '../../commands/glob.ts';
import { ALL_KEYS } from '../../commands/key-positions.ts';
import type { Reply } from '../../resp/reply.ts';
import { MONITOR_TOPIC } from '../pubsub/monitor.ts';
import { Subscriber } from '../pubsub/subscriber.ts';
import { audienceOf, type Kind } from '../pubsub/topics.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { HELP } from './help.ts';

const NO_MULTI = 'Not allowed in a transaction.';
const QUESTION_FLAGS = ['pubsub', 'loading', 'stale'] as const;

/** Makes changes and writes their confirmations, which leave once the other members know of them. */
function change(session: Session, make: (subscriber: Subscriber) => void): void {
  const { replies } = session.client;
  const subscriber = (session.subscriber ??= new Subscriber(session));
  const wasMuted = replies.mute(false);
  const start = replies.writer.offset;
  try {
    make(subscriber);
    replies.hold(start, subscriber.announce(), false);
  } finally {
    replies.mute(wasMuted);
  }
}

function confirm(reply: Reply, subscriber: Subscriber, kind: Kind, word: string, name: Buffer | undefined): void {
  reply.push(3);
  reply.bulk(word);
  if (name === undefined) reply.null();
  else reply.bulk(name);
  reply.integer(kind === 'shard' ? subscriber.count(kind) : subscriber.count('channel') + subscriber.count('pattern'));
}

function subscriptionCommands(prefix: string, kind: Kind, plural: string): Definition<RunSession>[] {
  const [subscribe, unsubscribe] = [`${prefix}subscribe`, `${prefix}unsubscribe`];
  const common = {
    flags: ['pubsub', 'noscript', 'loading', 'stale', 'no_multi'],
    differs: NO_MULTI,
    // Cluster-aware clients route by a shard channel as if it were a key.
    ...(kind === 'shard' && { keys: ALL_KEYS }),
  } as const;
  return [
    {
      ...common,
      name: subscribe,
      arity: -2,
      summary: `Listens to ${plural}, whichever member a message is published on.`,
      run: (session, [, ...names], reply) =>
        change(session, (subscriber) => {
          subscriber.checkRoom(names);
          for (const name of names) {
            subscriber.add(kind, name);
            confirm(reply, subscriber, kind, subscribe, name);
          }
        }),
    },
    {
      ...common,
      name: unsubscribe,
      arity: -1,
      summary: `Stops listening to the given ${plural}, or to all.`,
      run: (session, [, ...given], reply) =>
        change(session, (subscriber) => {
          const names = given.length > 0 ? given : subscriber.names(kind);
          if (names.length === 0) confirm(reply, subscriber, kind, unsubscribe, undefined);
          for (const name of names) {
            subscriber.remove(kind, name);
            confirm(reply, subscriber, kind, unsubscribe, name);
          }
        }),
    },
  ];
}

function questions(prefix: string, kind: Kind, plural: string): Definition<RunSession>[] {
  return [
    {
      name: `${prefix}channels`,
      arity: -2,
      flags: QUESTION_FLAGS,
      summary: `Lists the ${plural} that have a subscriber on any member.`,
      run({ services }, args, reply) {
        if (args.length > 3) throw subcommandSyntaxError(args);
        const topics = services.broker.topics
          .list(kind)
          .filter(({ name }) => args.length === 2 || matchesGlob(args[2], name));
        reply.array(topics.length);
        for (const { name } of topics) reply.bulk(name);
      },
    },
    {
      name: `${prefix}numsub`,
      arity: -2,
      flags: QUESTION_FLAGS,
      summary: `Counts the subscribers of ${plural}, on all members.`,
      run({ services }, [, , ...names], reply) {
        reply.array(2 * names.length);
        for (const name of names) {
          const topic = services.broker.topics.find(kind, name);
          reply.bulk(name);
          reply.integer(topic === undefined ? 0 : audienceOf(topic));
        }
      },
    },
  ];
}

export const PUBSUB_COMMANDS = [
  ...defineCommands<RunSession>('pubsub', [
    ...subscriptionCommands('', 'channel', 'channels'),
    ...subscriptionCommands('p', 'pattern', 'patterns of channels'),
    ...subscriptionCommands('s', 'shard', 'shard channels'),
    {
      name: 'pubsub',
      arity: -2,
      flags: [],
      summary: 'Describes the subscriptions of the whole cluster.',
      subcommands: [
        ...questions('', 'channel', 'channels'),
        ...questions('shard', 'shard', 'shard channels'),
        {
          name: 'numpat',
          arity: 2,
          flags: QUESTION_FLAGS,
          summary: 'Counts the patterns that have a subscriber on any member.',
          run: ({ services }, _args, reply) => reply.integer(services.broker.topics.count('pattern')),
        },
        HELP,
      ],
    },
  ]),
  ...defineCommands<RunSession>('server', [
    {
      name: 'monitor',
      arity: 1,
      flags: ['admin', 'noscript', 'loading', 'stale', 'no_multi'],
      summary: 'Shows the commands that the clients of every member send.',
      differs: 'It shows a command when it starts, at most 64 KiB of it, and not the calls that a script makes.',
      run: (session, _args, reply) =>
        change(session, (subscriber) => {
          subscriber.add('monitor', MONITOR_TOPIC);
          reply.ok();
        }),
    },
  ]),
];
