import type { Peers } from '../../cluster/peers/peers.ts';
import { CallError, ignoreCallError, procedure } from '../../cluster/peers/procedure.ts';
import { is, oneOf } from '../../cluster/peers/shape.ts';
import type { Publisher } from '../../cluster/publisher.ts';
import { Hold, RELEASED } from '../../shard/hold.ts';
import { type Address, audienceOf, KINDS, type Topic, Topics } from './topics.ts';

/** A topic's kind (u8), its subscribers at the sender (u32) and the size of its name (u32). The name follows. */
const COUNT_HEADER_BYTES = 9;

/** Tells a member how many subscribers some topics have at the sender. */
const SUBSCRIBERS = procedure<{
  /** If true, topics that are not listed have none. */
  readonly complete: boolean;
  /** Asks for the receiver's complete list in return. */
  readonly wantsReturn: boolean;
  readonly bytes: Buffer;
}>('subscribers', { complete: is.flag, wantsReturn: is.flag, bytes: is.bytes }, {});

/** `bytes` holds the channel and then the message. */
const MESSAGE = procedure<{ readonly address: Address; readonly channelBytes: number; readonly bytes: Buffer }>(
  'message',
  { address: oneOf('channel', 'shard', 'monitor'), channelBytes: is.count, bytes: is.bytes },
  {},
);

/**
 * Delivers published messages across the cluster, at most once. Each member knows how many subscribers every other has
 * for each topic, so a message goes only where it is wanted, and counting its audience needs no round trip.
 */
export class Broker implements Publisher {
  readonly topics = new Topics();
  /** What this member's subscriptions are reckoned to take. */
  subscribedBytes = 0;
  readonly #peers: Peers;

  constructor(peers: Peers) {
    this.#peers = peers;
    peers.serve(SUBSCRIBERS, ({ complete, wantsReturn, bytes }, from) => {
      if (complete) this.#forget(from);
      this.#learn(from, bytes);
      if (wantsReturn) void this.#tellAll(from, false);
      return {};
    });
    peers.serve(MESSAGE, ({ address, channelBytes, bytes }) => {
      const channel = bytes.subarray(0, channelBytes);
      deliver(this.topics.reachedBy(address, channel), channel, bytes.subarray(channelBytes));
      return {};
    });
    // The other end may not have noticed that the link was lost, so it is asked for its list and not waited for.
    peers.listen({ onLinked: (id) => void this.#tellAll(id, true), onLost: (id) => this.#forget(id) });
  }

  /** Whether any member has a `MONITOR` client. */
  get isMonitored(): boolean {
    return this.topics.count('monitor') > 0;
  }

  audience(channel: Buffer, sharded: boolean): number {
    let audience = 0;
    for (const topic of this.topics.reachedBy(sharded ? 'shard' : 'channel', channel)) audience += audienceOf(topic);
    return audience;
  }

  send(channel: Buffer, message: Buffer, sharded: boolean): void {
    this.sendTo(sharded ? 'shard' : 'channel', channel, message);
  }

  sendTo(address: Address, channel: Buffer, message: Buffer): void {
    const topics = this.topics.reachedBy(address, channel);
    if (topics.some(({ remote }) => remote.size > 0)) {
      const request = { address, channelBytes: channel.length, bytes: Buffer.concat([channel, message]) };
      const members = new Set(topics.flatMap(({ remote }) => [...remote.keys()]));
      for (const member of members) this.#peers.notify(member, MESSAGE, request);
    }
    deliver(topics, channel, message);
  }

  /** To be called when topics have gained or lost local subscribers. The hold ends once every linked member knows. */
  announce(topics: readonly Topic[]): Hold {
    for (const topic of topics) this.topics.prune(topic);
    const members = this.#peers.linked();
    if (members.length === 0 || topics.length === 0) return RELEASED;
    const hold = new Hold();
    const bytes = encodeCounts(topics);
    void Promise.all(members.map((member) => this.#tell(member, bytes))).then(() => hold.settle('committed'));
    return hold;
  }

  async #tell(member: string, bytes: Buffer): Promise<void> {
    try {
      await this.#peers.call(member, SUBSCRIBERS, { complete: false, wantsReturn: false, bytes });
    } catch (thrown) {
      if (!(thrown instanceof CallError)) throw thrown;
      // A second link may have outlived the one that failed. If none has, the next link starts with a complete list.
      await this.#tellAll(member, true);
    }
  }

  async #tellAll(member: string, wantsReturn: boolean): Promise<void> {
    const bytes = encodeCounts(this.topics.list().filter(({ local }) => local.size > 0));
    await this.#peers.call(member, SUBSCRIBERS, { complete: true, wantsReturn, bytes }).catch(ignoreCallError);
  }

  #learn(member: string, bytes: Buffer): void {
    for (let at = 0, end; at < bytes.length; at = end) {
      end = at + COUNT_HEADER_BYTES + bytes.readUInt32LE(at + 5);
      const kind = KINDS.at(bytes[at]);
      if (kind === undefined) continue;
      const topic = this.topics.open(kind, bytes.subarray(at + COUNT_HEADER_BYTES, end));
      this.#setCount(topic, member, bytes.readUInt32LE(at + 1));
    }
  }

  #forget(member: string): void {
    for (const topic of this.topics.list()) this.#setCount(topic, member, 0);
  }

  #setCount(topic: Topic, member: string, count: number): void {
    if (count > 0) topic.remote.set(member, count);
    else topic.remote.delete(member);
    this.topics.prune(topic);
  }
}

function deliver(topics: readonly Topic[], channel: Buffer, message: Buffer): void {
  for (const topic of topics) for (const listener of topic.local) listener.hear(topic, channel, message);
}

function encodeCounts(topics: readonly Topic[]): Buffer {
  const bytes = Buffer.allocUnsafe(topics.reduce((sum, { name }) => sum + COUNT_HEADER_BYTES + name.length, 0));
  let at = 0;
  for (const { kind, local, name } of topics) {
    at = bytes.writeUInt8(KINDS.indexOf(kind), at);
    at = bytes.writeUInt32LE(local.size, at);
    at = bytes.writeUInt32LE(name.length, at);
    at += name.copy(bytes, at);
  }
  return bytes;
}
