import type { MemberRole } from '../admin/status.ts';
import { parseAddress } from '../host/network.ts';
import { ReplyError } from '../resp/reply.ts';
import type { Shard } from '../shard/shard.ts';
import type { Configuration, Peer } from '../wal/entry.ts';
import { type Leadership, TRANSFER } from './leadership.ts';
import { IDENTIFY } from './peers/handshake.ts';
import type { Peers } from './peers/peers.ts';
import { CallError, procedure, Refusal } from './peers/procedure.ts';
import { is, PEER, type Shape } from './peers/shape.ts';
import type { Routing } from './routing.ts';
import { allGranted, petition, VERDICT, type Verdict } from './verdict.ts';

/** How long `MEMBER ADD … VOTER` lingers for the promotion, which with little data comes at once. */
const PROMOTION_LINGER_MS = 2000;

interface Subject {
  readonly shard: number;
  readonly id: string;
}

const SUBJECT: Shape<Subject> = { shard: is.shard, id: is.text };

const ADD = procedure<Subject & Pick<Peer, 'address' | 'role'>, Verdict>('add', { ...PEER, shard: is.shard }, VERDICT);
const REMOVE = procedure<Subject, Verdict>('remove', SUBJECT, VERDICT);
/** A leader promotes by itself, so this only says whether it has. */
const CONFIRM_VOTER = procedure<Subject, Verdict>('confirm-voter', SUBJECT, VERDICT);

/** Changes to the groups' members. Any member takes the request, and puts it to each shard's leader. */
export class Membership {
  readonly #peers: Peers;
  readonly #routing: Routing;
  readonly #leadership: Leadership;
  readonly #timeoutMs: number;

  constructor(peers: Peers, routing: Routing, leadership: Leadership, timeoutMs: number) {
    this.#peers = peers;
    this.#routing = routing;
    this.#leadership = leadership;
    this.#timeoutMs = timeoutMs;
    peers.serve(ADD, ({ shard, id, address, role }) => this.#addHere(this.#led(shard), { id, address, role }));
    peers.serve(REMOVE, ({ shard, id }) => this.#removeHere(this.#led(shard), id));
    peers.serve(CONFIRM_VOTER, ({ shard, id }) => this.#confirmVoterHere(this.#led(shard), id));
  }

  /** Returns the ID of the member at `address`. These four reject with `ReplyError`. */
  async add(address: string, wanted: MemberRole, shards: readonly number[]): Promise<string> {
    const member = await this.#meet(address);
    const role = wanted === 'voter' ? 'promotable' : wanted;
    await allGranted(shards.map((shard) => petition(this.#routing, ADD, { shard, ...member, role }, this.#timeoutMs)));
    if (wanted === 'voter') await Promise.allSettled(this.#confirmVoter(member.id, shards, PROMOTION_LINGER_MS));
    return member.id;
  }

  async promote(id: string, shards: readonly number[]): Promise<void> {
    await allGranted(this.#confirmVoter(id, shards, this.#timeoutMs));
  }

  async remove(id: string, shards: readonly number[]): Promise<void> {
    await allGranted(shards.map((shard) => petition(this.#routing, REMOVE, { shard, id }, this.#timeoutMs)));
  }

  async transfer(to: string, shards: readonly number[]): Promise<void> {
    await allGranted(shards.map((shard) => petition(this.#routing, TRANSFER, { shard, to }, this.#timeoutMs)));
    // So that a `FIRKIN STATUS` that follows on this member agrees.
    await this.#routing.changed.until(() => shards.every((shard) => this.#routing.leaderOf(shard) === to), 1000);
  }

  /** A member's address is the one that it advertises now. The leaders keep the configurations in step. */
  updateAddresses(ownAddress: string): void {
    const current = ({ id, address }: Peer): string =>
      id === this.#peers.selfId ? ownAddress : (this.#peers.helloOf(id)?.address ?? address);
    for (const shard of this.#routing.shards) {
      if (!shard.accepting || shard.members.every((peer) => peer.address === current(peer))) continue;
      shard.raft.proposeConfiguration(shard.members.map((peer) => ({ ...peer, address: current(peer) })));
      shard.observe();
    }
  }

  #confirmVoter(id: string, shards: readonly number[], timeoutMs: number): Promise<Verdict>[] {
    return shards.map((shard) => petition(this.#routing, CONFIRM_VOTER, { shard, id }, timeoutMs));
  }

  /** Adopts the member at `address` if it is blank, unless the groups have that address down for another. */
  async #meet(address: string): Promise<Pick<Peer, 'id' | 'address'>> {
    if (parseAddress(address) === undefined) throw new ReplyError(`ERR '${address}' is not of the form host:port`);
    const listed = this.#routing.shards.flatMap(({ members }) => members).find((peer) => peer.address === address);
    const linked = listed !== undefined && (listed.id === this.#peers.selfId || this.#peers.helloOf(listed.id));
    try {
      // This member's list and its link may both have outlived the member that they name.
      const hello = await (linked ? this.#peers.call(listed.id, IDENTIFY, {}) : this.#peers.dial(address, listed?.id));
      if (hello.removed)
        throw new ReplyError(`ERR member ${hello.id} was removed; it can return only with an empty disk`);
      return { id: hello.id, address: hello.address };
    } catch (thrown) {
      if (!(thrown instanceof CallError)) throw thrown;
      const hint = listed === undefined ? '' : `; if member ${listed.id} is gone for good, remove it first`;
      throw new ReplyError(`ERR cannot add ${address}: ${thrown.message}${hint}`);
    }
  }

  #led(number: number): Shard {
    const shard = this.#routing.shards[number];
    if (!shard.writable) throw new Refusal(`shard ${number} is changing its leader`);
    return shard;
  }

  async #addHere(shard: Shard, peer: Peer): Promise<Verdict> {
    const known = shard.members.find(({ id, address }) => id === peer.id || address === peer.address);
    if (known === undefined) return this.#change(shard, [...shard.members, peer]);
    if (known.id !== peer.id)
      return { refused: `${peer.address} is the address of member ${known.id}; remove it first` };
    if ((known.role === 'non_voter') !== (peer.role === 'non_voter')) {
      return { refused: `${peer.id} is in shard ${shard.number} already, as a ${known.role}` };
    }
    return this.#confirm(shard);
  }

  async #removeHere(shard: Shard, id: string): Promise<Verdict> {
    const rest = shard.members.filter((peer) => peer.id !== id);
    if (rest.length === shard.members.length) return this.#confirm(shard);
    const successor = id === this.#peers.selfId ? this.#leadership.successorFor(shard) : undefined;
    if (successor === undefined) return this.#change(shard, rest);
    await this.#leadership.handOver(shard, successor);
    throw new Refusal(`shard ${shard.number} has a new leader, which has yet to be asked`);
  }

  async #confirmVoterHere(shard: Shard, id: string): Promise<Verdict> {
    const role = shard.members.find((peer) => peer.id === id)?.role;
    if (role === undefined) return { refused: `${id} is not a member of shard ${shard.number}` };
    if (role === 'non_voter') return { refused: `${id} is a non-voter in shard ${shard.number}, and stays one` };
    if (role === 'voter') return this.#confirm(shard);
    throw new Refusal(`${id} has not caught up with shard ${shard.number}; it is promoted by itself when it has`);
  }

  async #change(shard: Shard, members: Configuration): Promise<Verdict> {
    const proposed = shard.raft.proposeConfiguration(members);
    if (typeof proposed !== 'number') {
      if (proposed.transient) throw new Refusal(proposed.reason);
      return { refused: `shard ${shard.number}: ${proposed.reason}` };
    }
    const confirmed = this.#confirm(shard);
    shard.observe();
    return confirmed;
  }

  /** The members that a leader sees may not be committed yet. */
  async #confirm(shard: Shard): Promise<Verdict> {
    if ((await shard.hold().settled()) === 'committed') return {};
    throw new Error(`shard ${shard.number} lost its leader before the change was confirmed`);
  }
}
