import type { CommandSpec } from '../../commands/command.ts';
import { arityError } from '../../commands/errors.ts';
import { hintFor, listenerBytes } from '../../host/memory-plan.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import type { Hold } from '../../shard/hold.ts';
import type { Session } from '../session.ts';
import { type Kind, KINDS, type Listener, type Topic } from './topics.ts';

const MESSAGE_WORDS = { channel: 'message', pattern: 'pmessage', shard: 'smessage' } as const;

/**
 * In RESP2 a subscribed client cannot tell a reply from a message, so most commands are refused, and PING is answered
 * in the shape of a message. Returns false for a command that runs as usual.
 */
export function answerSubscribed({ name }: CommandSpec, args: readonly Buffer[], reply: Reply): boolean {
  if (reply.protocol === 3 || name.endsWith('subscribe') || name === 'quit' || name === 'reset') return false;
  if (name !== 'ping') {
    throw new ReplyError(
      `ERR Can't execute '${name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`,
    );
  }
  if (args.length > 2) throw arityError(name);
  reply.array(2);
  reply.bulk('pong');
  reply.bulk(args.at(1) ?? '');
  return true;
}

/** The subscriptions of one connection. */
export class Subscriber implements Listener {
  readonly #session: Session;
  readonly #topics: Record<Kind, Set<Topic>> = {
    channel: new Set(),
    pattern: new Set(),
    shard: new Set(),
    monitor: new Set(),
  };
  /** Those that the other members have yet to be told of. */
  #changed: Topic[] = [];

  constructor(session: Session) {
    this.#session = session;
  }

  /** Whether it has any subscription that puts a RESP2 connection in subscribed mode. */
  get active(): boolean {
    return this.count('channel') + this.count('pattern') + this.count('shard') > 0;
  }

  count(kind: Kind): number {
    return this.#topics[kind].size;
  }

  names(kind: Kind): Buffer[] {
    return Array.from(this.#topics[kind], ({ name }) => name);
  }

  /** Throws `ReplyError` unless there is room for all of `names`. */
  checkRoom(names: readonly Buffer[]): void {
    const { broker, limits } = this.#session.services;
    if (names.reduce((sum, name) => sum + listenerBytes(name), broker.subscribedBytes) <= limits.requestBytes) return;
    throw new ReplyError(
      `ERR the subscriptions of a member's clients may take ${limits.requestBytes} bytes${hintFor(limits)}`,
    );
  }

  add(kind: Kind, name: Buffer): void {
    const { broker } = this.#session.services;
    const topic = broker.topics.open(kind, name);
    if (topic.local.has(this)) return;
    topic.local.add(this);
    this.#topics[kind].add(topic);
    this.#changed.push(topic);
    broker.subscribedBytes += listenerBytes(name);
  }

  remove(kind: Kind, name: Buffer): void {
    const { broker } = this.#session.services;
    const topic = broker.topics.find(kind, name);
    if (topic?.local.delete(this) !== true) return;
    this.#topics[kind].delete(topic);
    this.#changed.push(topic);
    broker.subscribedBytes -= listenerBytes(name);
  }

  /** Ends a series of `add` or `remove`. A reply that waits for the hold is true on every member once it is read. */
  announce(): Hold {
    const changed = this.#changed;
    this.#changed = [];
    return this.#session.services.broker.announce(changed);
  }

  removeAll(): Hold {
    for (const kind of KINDS) for (const name of this.names(kind)) this.remove(kind, name);
    return this.announce();
  }

  hear({ kind, name }: Topic, channel: Buffer, message: Buffer): void {
    const { reply, client, services } = this.#session;
    if (reply.heldBytes > services.limits.unreadPushBytes) {
      client.evict(`ERR the subscriber reads too slowly: it left over ${services.limits.unreadPushBytes} bytes unread`);
      return;
    }
    const wasMuted = client.replies.mute(false);
    if (kind === 'monitor') {
      reply.simple(message.toString('latin1'));
    } else {
      reply.push(kind === 'pattern' ? 4 : 3);
      reply.bulk(MESSAGE_WORDS[kind]);
      if (kind === 'pattern') reply.bulk(name);
      reply.bulk(channel);
      reply.bulk(message);
    }
    client.replies.mute(wasMuted);
    client.flushSoon();
    client.charge();
  }
}
