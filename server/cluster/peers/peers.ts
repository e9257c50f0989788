import { messageOf } from '../../host/assert.ts';
import type { Host } from '../../host/host.ts';
import { MAX_MEMBERS } from '../../host/limits.ts';
import { type Network, parseAddress, type Socket } from '../../host/network.ts';
import { ThrottledWarning } from '../../host/throttled-warning.ts';
import type { Turn } from '../../host/turn.ts';
import type { ClusterIdentity } from '../identity.ts';
import { Lane } from './frames.ts';
import { type Hello, helloSchema, IDENTIFY, objection } from './handshake.ts';
import { Link, type LinkEvents } from './link.ts';
import { type Body, CallError, type Procedure, Refusal } from './procedure.ts';
import { fits, type Shape } from './shape.ts';

const PING_INTERVAL_MS = 250;
/** A link that has been silent for this long is closed, and its calls fail. */
const SILENCE_LIMIT_MS = 3000;
const FIRST_REDIAL_MS = 100;
const LONGEST_REDIAL_MS = 1000;
/** Two for each member, and room for handshakes. */
const MAX_LINKS = 8 * MAX_MEMBERS;

/** What the links need of the member that they belong to. */
export interface PeerOwner {
  hello(): Hello;
  /** Makes a blank member part of `cluster`, or says why it cannot be. */
  adopt(cluster: ClusterIdentity): Promise<string | undefined>;
  onRaft(from: string, shard: number, message: Buffer): void;
}

export interface PeerListener {
  onLinked?(id: string): void;
  /** The last link to the member has closed. */
  onLost?(id: string): void;
}

interface Peer {
  readonly hello: Hello;
  /** Two when both ends dialled at once. Closing one would fail its calls, so both stay, and the first is used. */
  readonly links: Link[];
}

interface Served {
  readonly shape: Shape<Body>;
  readonly handler: (request: never, from: string) => Body | Promise<Body>;
}

interface Dial {
  readonly expected: string | undefined;
  resolve(hello: Hello): void;
  reject(error: Refusal): void;
}

interface Wanted {
  address: string;
  dialAtMs: number;
  delayMs: number;
  lastFailure: string | undefined;
}

/** The links from this member to the others, and the procedures that it serves over them. */
export class Peers implements LinkEvents {
  readonly selfId: string;
  readonly #host: Host;
  readonly #network: Network;
  readonly #turn: Turn;
  readonly #owner: PeerOwner;
  readonly #served = new Map<string, Served>();
  readonly #listeners: PeerListener[] = [];
  /** Every open link, with the member at its other end once the handshake is over. */
  readonly #links = new Map<Link, string | undefined>();
  readonly #dials = new Map<Link, Dial>();
  readonly #peers = new Map<string, Peer>();
  readonly #wanted = new Map<string, Wanted>();
  readonly #faults: ThrottledWarning;
  /** Known before any link is made. */
  #shardCount = 0;
  #pingedMs: number;
  #closed = false;

  constructor(host: Host, network: Network, turn: Turn, selfId: string, owner: PeerOwner) {
    this.#host = host;
    this.#network = network;
    this.#turn = turn;
    this.selfId = selfId;
    this.#owner = owner;
    this.#faults = new ThrottledWarning(host, 'closed a link that broke the peer protocol');
    this.#pingedMs = host.clock.monotonicMs();
    this.serve(IDENTIFY, () => owner.hello());
  }

  serve<Request extends Body, Response extends Body>(
    { name, request: shape }: Procedure<Request, Response>,
    handler: (request: Request, from: string) => Response | Promise<Response>,
  ): void {
    this.#served.set(name, { shape, handler });
  }

  listen(listener: PeerListener): void {
    this.#listeners.push(listener);
  }

  /** Rejects with `CallError`. A call to this member itself starts its handler before it returns. */
  async call<Request extends Body, Response extends Body>(
    to: string,
    { name, lane, response: shape }: Procedure<Request, Response>,
    request: Request,
  ): Promise<Response> {
    if (to === this.selfId) return (await this.#find(name).handler(request as never, to)) as Response;
    const link = this.#peers.get(to)?.links[0];
    if (link === undefined) throw new CallError(`member ${to} cannot be reached`, false);
    const response = await link.call(lane, name, request);
    if (fits(shape, response, this.#shardCount)) return response as Response;
    const reason = `its answer to '${name}' is malformed`;
    link.close(reason, true);
    throw new CallError(`the link was lost: ${reason}`, true);
  }

  /** A call to another member that wants no answer, and is dropped if there is no link. */
  notify<Request extends Body>(to: string, { name, lane }: Procedure<Request, Body>, request: Request): void {
    this.#peers.get(to)?.links[0].notify(lane, name, request);
  }

  sendRaft(to: string, lane: Lane, shard: number, message: readonly Buffer[]): void {
    this.#peers.get(to)?.links[0].sendRaft(lane, shard, message);
  }

  /** The other members that there is a link to. */
  linked(): string[] {
    return [...this.#peers.keys()];
  }

  /** The calls and answers that the links have yet to send. */
  queuedCallBytes(): number {
    let sizeBytes = 0;
    for (const link of this.#links.keys()) sizeBytes += link.queuedBytesIn(Lane.calls);
    return sizeBytes;
  }

  /** What a member said of itself, while there is a link to it. */
  helloOf(id: string): Hello | undefined {
    return this.#peers.get(id)?.hello;
  }

  /** Sets the members to keep a link to: their addresses by ID. */
  want(addresses: ReadonlyMap<string, string>): void {
    for (const id of this.#wanted.keys()) if (!addresses.has(id)) this.#wanted.delete(id);
    for (const [id, address] of addresses) {
      if (id === this.selfId || this.#wanted.get(id)?.address === address) continue;
      this.#wanted.set(id, { address, dialAtMs: 0, delayMs: FIRST_REDIAL_MS, lastFailure: undefined });
    }
  }

  accept(socket: Socket): void {
    this.#open(socket);
  }

  /** Connects and shakes hands. Without `expected`, a blank member at `address` joins this cluster. */
  dial(address: string, expected?: string): Promise<Hello> {
    return new Promise((resolve, reject) => {
      const target = parseAddress(address);
      if (target === undefined) throw new Refusal(`'${address}' is not of the form host:port`);
      const link = this.#open(this.#network.connect(target.host, target.port));
      if (link.closed) throw new Refusal('this member takes no more links');
      this.#dials.set(link, { expected, resolve, reject });
      link.notify(Lane.control, 'hello', { ...this.#owner.hello(), expected });
    });
  }

  /** Closes the links to a member that has said nothing for `silentMs`, so that calls to it end. */
  cutIfSilent(id: string, silentMs: number): void {
    for (const link of [...(this.#peers.get(id)?.links ?? [])]) {
      if (link.silentMs >= silentMs) link.close('it has gone silent');
    }
  }

  tick(): void {
    const nowMs = this.#host.clock.monotonicMs();
    for (const [id, wanted] of this.#wanted) {
      if (wanted.dialAtMs <= nowMs && !this.#peers.has(id)) void this.#redial(id, wanted);
    }
    const elapsedMs = nowMs - this.#pingedMs;
    if (elapsedMs < PING_INTERVAL_MS) return;
    this.#pingedMs = nowMs;
    for (const [link, id] of this.#links) {
      if (elapsedMs > 2 * PING_INTERVAL_MS) link.excuse(elapsedMs - 2 * PING_INTERVAL_MS);
      if (link.silentMs > SILENCE_LIMIT_MS) link.close(`nothing was heard for ${SILENCE_LIMIT_MS} ms`);
      else if (id !== undefined) link.notify(Lane.control, 'ping', {});
    }
  }

  close(): void {
    this.#closed = true;
    this.#wanted.clear();
    for (const link of this.#links.keys()) link.close('this member is stopping');
  }

  onRaft(link: Link, shard: number, message: Buffer): void {
    const from = this.#links.get(link);
    if (from === undefined) link.close('it spoke before the handshake', true);
    else this.#owner.onRaft(from, shard, message);
  }

  onCall(link: Link, name: string, request: Body): Body | Promise<Body> {
    const from = this.#links.get(link);
    if (from !== undefined) return name === 'ping' ? {} : this.#handle(link, name, request, from);
    const hello = helloSchema.safeParse(request);
    if (name === 'hello' && hello.success) return this.#greet(link, hello.data);
    if (name === 'refused' && 'reason' in request && typeof request.reason === 'string') link.close(request.reason);
    else link.close('its handshake is malformed', true);
    return {};
  }

  onClose(link: Link, reason: string, faulty: boolean): void {
    const id = this.#links.get(link);
    if (faulty) this.#faults.report(this.helloOf(id ?? '')?.address ?? link.remoteAddress, reason);
    this.#links.delete(link);
    this.#dials.get(link)?.reject(new Refusal(reason));
    this.#dials.delete(link);
    const peer = id === undefined ? undefined : this.#peers.get(id);
    if (peer === undefined) return;
    peer.links.splice(peer.links.indexOf(link), 1);
    if (peer.links.length > 0) return;
    this.#peers.delete(peer.hello.id);
    this.#host.log.info({ peer: id, reason }, 'lost the link to a member');
    for (const listener of this.#listeners) listener.onLost?.(peer.hello.id);
  }

  #handle(link: Link, name: string, request: Body, from: string): Body | Promise<Body> {
    const { shape, handler } = this.#find(name);
    if (fits(shape, request, this.#shardCount)) return handler(request as never, from);
    link.close(`its call of '${name}' is malformed`, true);
    return {};
  }

  #find(name: string): Served {
    const served = this.#served.get(name);
    if (served === undefined) throw new Refusal(`member ${this.selfId} does not know the procedure '${name}'`);
    return served;
  }

  #open(socket: Socket): Link {
    // Strangers who say nothing must not keep a member out.
    if (this.#links.size >= MAX_LINKS) {
      const oldest = [...this.#links].find(([link, id]) => id === undefined && !this.#dials.has(link));
      oldest?.[0].close('too many links are shaking hands', true);
    }
    const link = new Link(socket, this.#turn, this.#host.clock, this);
    this.#links.set(link, undefined);
    if (this.#closed || this.#links.size > MAX_LINKS) link.close('this member takes no more links');
    return link;
  }

  async #redial(id: string, wanted: Wanted): Promise<void> {
    wanted.dialAtMs = Infinity;
    try {
      await this.dial(wanted.address, id);
      wanted.delayMs = FIRST_REDIAL_MS;
      wanted.lastFailure = undefined;
    } catch (thrown) {
      const reason = messageOf(thrown);
      if (reason !== wanted.lastFailure && !this.#closed) {
        this.#host.log.warn({ peer: id, address: wanted.address, reason }, 'cannot reach a member');
      }
      wanted.lastFailure = reason;
      wanted.delayMs = Math.min(wanted.delayMs * 2, LONGEST_REDIAL_MS);
    }
    wanted.dialAtMs = this.#host.clock.monotonicMs() + wanted.delayMs;
  }

  async #greet(link: Link, hello: Hello): Promise<Body> {
    const dial = this.#dials.get(link);
    let reason = objection(this.#owner.hello(), hello);
    if (reason === undefined && hello.cluster !== null && this.#owner.hello().cluster === null) {
      // Another cluster may be quicker, so the question is put again.
      reason = (await this.#owner.adopt(hello.cluster)) ?? objection(this.#owner.hello(), hello);
    }
    if (reason !== undefined) {
      if (dial === undefined) link.notify(Lane.control, 'refused', { reason });
      else link.close(reason);
      return {};
    }
    if (dial === undefined) link.notify(Lane.control, 'hello', { ...this.#owner.hello(), expected: hello.id });
    this.#dials.delete(link);
    if (!link.closed) this.#establish(link, hello);
    dial?.resolve(hello);
    return {};
  }

  #establish(link: Link, hello: Hello): void {
    const earlier = this.#peers.get(hello.id);
    if (earlier !== undefined && earlier.hello.incarnation !== hello.incarnation) {
      for (const stale of [...earlier.links]) stale.close('the member has restarted');
    }
    link.trust();
    this.#shardCount = this.#owner.hello().cluster?.shardCount ?? 0;
    this.#links.set(link, hello.id);
    const peer = this.#peers.get(hello.id);
    if (peer !== undefined) {
      peer.links.push(link);
      return;
    }
    this.#peers.set(hello.id, { hello, links: [link] });
    this.#host.log.info({ peer: hello.id, address: hello.address }, 'linked to a member');
    for (const listener of this.#listeners) listener.onLinked?.(hello.id);
  }
}
