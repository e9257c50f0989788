import type { MemberState, MemberStatus } from '../admin/status.ts';
import { sleep, type Timer } from '../host/clock.ts';
import type { Host } from '../host/host.ts';
import { keyRoomBytes } from '../host/memory-plan.ts';
import { formatAddress, type Listener, type Network } from '../host/network.ts';
import { Turn } from '../host/turn.ts';
import { decodeMessage, encodeMessage } from '../raft/codec.ts';
import type { Message } from '../raft/messages.ts';
import { Layout } from '../shard/layout.ts';
import type { Shard } from '../shard/shard.ts';
import { ShardSet, type ShardSetEvents, TICK_MS } from '../shard/shard-set.ts';
import { votersOf } from '../wal/entry.ts';
import { Attempt } from './attempt.ts';
import { Participants } from './commit/participants.ts';
import { Digests } from './digests.ts';
import { Enrolment } from './enrolment.ts';
import { Executor } from './executor.ts';
import { HeldSnapshots } from './held/held-snapshots.ts';
import { type ClusterIdentity, newId } from './identity.ts';
import { Leadership } from './leadership.ts';
import { Membership } from './membership.ts';
import { KeyRoom } from './memory/key-room.ts';
import { WorkMeter } from './memory/work-meter.ts';
import { DEFAULT_TUNING, type MemberOptions, type Tuning } from './options.ts';
import { Lane } from './peers/frames.ts';
import { type Hello, PROTOCOL_VERSION } from './peers/handshake.ts';
import { type PeerOwner, Peers } from './peers/peers.ts';
import { checkRaftMessage } from './peers/raft-checks.ts';
import type { Publisher } from './publisher.ts';
import { purgeReceipts, Receipts } from './receipts.ts';
import { Routing } from './routing.ts';
import type { Scope } from './scope.ts';
import { hasSlotTable, readSlotTable, writeSlotTable } from './slots.ts';
import { SnapshotReceiver, SnapshotSender } from './snapshots.ts';
import { shardStatus } from './status.ts';
import { UpkeepLoop, type UpkeepTask } from './upkeep.ts';

/** How long a stop tries to hand over leadership. */
const RESIGN_MS = 5000;
/** After that, the time for the others to hear of the new leader and stop forwarding here. */
const FAREWELL_MS = 100;
/** The least time that an administrative request waits for leaders. */
const PETITION_MS = 5000;

/** What the layers above give a member. */
export interface Tenant {
  /** Where clients reach this member. */
  readonly clientAddress: string;
  readonly tlsAddress?: string | undefined;
  readonly publisher: Publisher;
  readonly upkeep: UpkeepTask;
  /** The shard has lost its leadership here or been replaced by a snapshot, so its records may have gone back. */
  onRewind(shard: Shard): void;
  onTick(): void;
}

/** One process of a cluster. It builds the parts of this layer, and passes each event to those that it concerns. */
export class Member implements PeerOwner, ShardSetEvents {
  readonly id: string;
  /** New with each process. */
  readonly incarnation: string;
  readonly turn: Turn;
  readonly meter: WorkMeter;
  readonly keyRoom: KeyRoom;
  readonly set: ShardSet;
  readonly peers: Peers;
  readonly routing: Routing;
  readonly scope: Scope;
  readonly executor: Executor;
  readonly receipts: Receipts;
  readonly membership: Membership;
  readonly digests: Digests;
  readonly snapshotSender: SnapshotSender;
  readonly snapshotReceiver: SnapshotReceiver;
  readonly heldSnapshots: HeldSnapshots;

  readonly #host: Host;
  readonly #options: MemberOptions;
  readonly #peerNetwork: Network;
  readonly #tuning: Tuning;
  readonly #enrolment: Enrolment;
  readonly #participants: Participants;
  readonly #leadership: Leadership;
  readonly #upkeep: UpkeepLoop;
  readonly #timers: Timer[] = [];
  #tenant: Tenant | undefined;
  #listener: Listener | undefined;
  /** Empty without a peer port. */
  #address = '';
  /** Set once the member has begun to found or join a cluster. */
  #enrolling: Promise<void> | undefined;
  #notingJoin: Promise<void> | undefined;
  #stopping = false;

  private constructor(host: Host, options: MemberOptions, layout: Layout, enrolment: Enrolment) {
    const { clock } = host;
    this.#host = host;
    this.#options = options;
    this.#peerNetwork = options.peerNetwork ?? host.network;
    this.#tuning = { ...DEFAULT_TUNING, ...options.tuning };
    this.#enrolment = enrolment;
    this.id = enrolment.identity.id;
    this.incarnation = newId(host);
    this.turn = new Turn(clock);
    const meter = (this.meter = new WorkMeter(host, options.maxMemoryBytes));
    this.set = new ShardSet(host, { ...options, meter }, layout, this.turn, this.id, this);

    const peers = (this.peers = new Peers(host, this.#peerNetwork, this.turn, this.id, this));
    const routing = (this.routing = new Routing(clock, peers, this.set.shards));
    const participants = (this.#participants = new Participants(clock, peers, routing));
    const publisher: Publisher = {
      audience: (...message) => this.#tenant?.publisher.audience(...message) ?? 0,
      send: (...message) => this.#tenant?.publisher.send(...message),
    };
    const attempt = (this.scope = new Attempt(host, routing, participants, publisher, meter));
    const { incarnation, set } = this;
    const executorParts = { host, turn: this.turn, attempt, peers, routing, disk: set, incarnation, ...options, meter };
    this.executor = new Executor(executorParts);
    this.receipts = new Receipts(executorParts, this.executor);
    this.keyRoom = new KeyRoom(host.log, peers, set.shards, keyRoomBytes(options, meter.limits), meter.limits);
    const petitionMs = Math.max(PETITION_MS, options.leaderWaitMs);
    this.#leadership = new Leadership(host, peers, routing, participants);
    this.membership = new Membership(peers, routing, this.#leadership, petitionMs);
    this.digests = new Digests(host, peers, routing, petitionMs);
    this.snapshotSender = new SnapshotSender(host, peers, set, { ...options, ...this.#tuning });
    this.snapshotReceiver = new SnapshotReceiver(host, peers, set);
    this.heldSnapshots = new HeldSnapshots({ host, peers, routing, set }, options.snapshotBytesPerSecond);
    this.#upkeep = new UpkeepLoop(clock, routing, participants, publisher);
    peers.listen({ onLinked: (id) => set.onLinked(id), onLost: (id) => set.onLost(id) });
  }

  /** Loads the data directory. The member talks to nobody until `start`. */
  static async open(host: Host, options: MemberOptions): Promise<Member> {
    const layout = new Layout(host.disk, options.dataDir);
    const member = new Member(host, options, layout, await Enrolment.load(host, layout, options.shards));
    try {
      await member.#load();
    } catch (thrown) {
      await member.close();
      throw thrown;
    }
    return member;
  }

  get peerPort(): number | undefined {
    return this.#listener?.port;
  }

  get state(): MemberState {
    if (this.#stopping) return 'stopping';
    if (this.set.shards.length === 0) return 'blank';
    return this.#removed ? 'removed' : 'serving';
  }

  get #removed(): boolean {
    const { shards } = this.set;
    const wasMember = this.#enrolment.identity.stage === 'joined' || shards.some(({ raft }) => raft.removed);
    return wasMember && !shards.some((shard) => this.routing.holds(shard));
  }

  status(): MemberStatus {
    const { routing, state } = this;
    const tls = this.#options.tlsStatus?.();
    const caughtUp = routing.shards.every((shard) =>
      routing.holds(shard) ? shard.caughtUp : routing.leaderOf(shard.number),
    );
    return {
      id: this.id,
      clusterId: this.hello().cluster?.id ?? null,
      state,
      address: this.#address || null,
      version: this.#options.version,
      ready: state === 'serving' && routing.slotTable !== undefined && caughtUp,
      linked: this.peers.linked(),
      shards: routing.shards.map((shard) => shardStatus(this, shard)),
      ...(tls && { tls }),
    };
  }

  start(tenant: Tenant): void {
    const { clock } = this.#host;
    this.#tenant = tenant;
    this.#timers.push(
      clock.every(TICK_MS, () => this.#tick()),
      clock.every(this.#tuning.digestIntervalMs, () => void this.digests.compareLed()),
    );
    this.#upkeep.start((upkeep) => [purgeReceipts(upkeep), tenant.upkeep(upkeep)].includes(true));
    this.set.stores.startScrubbing(this.#tuning.scrubIntervalMs);
    this.#tick();
  }

  /** Makes a blank member a cluster of one. Any other member is left as it is. */
  async initialise(): Promise<void> {
    await this.#enrol({ id: newId(this.#host), shardCount: this.#enrolment.newShardCount }, 'founding');
  }

  /** The first half of a clean stop. The member goes on forwarding. */
  async resign(): Promise<void> {
    this.#stopping = true;
    if (this.peers.linked().length === 0) return;
    this.routing.announceLeaving();
    await this.#leadership.resign(RESIGN_MS);
    await sleep(this.#host.clock, FAREWELL_MS);
  }

  async close(): Promise<void> {
    this.#stopping = true;
    for (const timer of this.#timers) timer.cancel();
    this.#upkeep.stop();
    this.#listener?.close();
    await Promise.allSettled([this.#enrolling, this.#notingJoin]);
    this.set.stop();
    this.peers.close();
    await Promise.all([this.snapshotSender.idle(), this.snapshotReceiver.close(), this.heldSnapshots.clear()]);
    await this.set.close();
  }

  hello(): Hello {
    const open = this.set.shards.length > 0;
    return {
      protocol: PROTOCOL_VERSION,
      id: this.id,
      cluster: open ? this.#enrolment.identity.cluster : null,
      incarnation: this.incarnation,
      address: this.#address,
      clientAddress: this.#tenant?.clientAddress ?? '',
      tlsAddress: this.#tenant?.tlsAddress,
      removed: open && this.#removed,
    };
  }

  async adopt(cluster: ClusterIdentity): Promise<string | undefined> {
    const conflict = this.#enrolment.conflictWith(cluster);
    if (conflict === undefined) await this.#enrol(cluster, 'joining');
    return conflict;
  }

  onRaft(from: string, shard: number, bytes: Buffer): void {
    if (shard >= this.set.shards.length) throw new Error(`there is no shard ${shard}`);
    const message = decodeMessage(bytes);
    checkRaftMessage(this.set.shards[shard].raft, from, message);
    // A link would take what is thrown for the peer's fault, and carry on with a group in an unknown state.
    try {
      this.set.step(shard, from, message);
    } catch (thrown) {
      this.#host.halt(thrown);
    }
  }

  send(shard: number, to: string, message: Message): void {
    const parts: Buffer[] = [];
    encodeMessage(message, parts);
    this.peers.sendRaft(to, message.kind === 'append' ? Lane.log : Lane.control, shard, parts);
  }

  sendSnapshot(shard: Shard, to: string): void {
    this.snapshotSender.request(shard, to);
  }

  onLeading(shard: Shard): void {
    this.#host.log.info({ shard: shard.number, term: shard.term }, 'leading a shard');
    this.#participants.onLeading(shard);
    this.routing.refresh();
    if (shard.number !== 0) return;
    // Without its table a member can serve no key. One with no peer to fetch it from may write it again, because
    // nothing yet moves a slot.
    const isLost = votersOf(shard.members).length === 1 && shard.readBlocking(readSlotTable) === undefined;
    if (hasSlotTable(shard.store) && !isLost) return;
    writeSlotTable(shard.store, this.set.shards.length);
    void shard
      .hold()
      .settled()
      .then(() => this.routing.refresh());
  }

  onDeposed(shard: Shard): void {
    this.#host.log.info({ shard: shard.number, term: shard.term }, 'no longer leading a shard');
    this.#participants.onDeposed(shard);
    this.#tenant?.onRewind(shard);
  }

  onReplaced(shard: Shard): void {
    this.#tenant?.onRewind(shard);
  }

  onChanged(): void {
    this.routing.refresh();
  }

  onRegrouped(): void {
    this.#leadership.onLeaderChanged();
    this.routing.onRegrouped();
  }

  onDigestMark(shard: Shard): void {
    this.digests.onMark(shard);
  }

  async #load(): Promise<void> {
    const { bind, peerBind = bind, peerPort, advertise, defaultHost = bind } = this.#options;
    if (peerPort !== undefined) {
      this.#listener = await this.#peerNetwork.listen(peerBind, peerPort, (socket) => {
        if (this.#tenant === undefined) socket.destroy();
        else this.peers.accept(socket);
      });
      this.#address = advertise ?? formatAddress(defaultHost, this.#listener.port);
    }
    await this.heldSnapshots.clear();
    const { cluster } = this.#enrolment.identity;
    if (cluster !== null) await (this.#enrolling = this.#openShards(cluster));
    else if (peerPort === undefined) await this.initialise();
    if (peerPort === undefined && this.set.shards.some(({ members }) => members.length !== 1)) {
      throw new Error(`${this.#options.dataDir} belongs to a cluster of several members, so peer-port must be set`);
    }
  }

  /** Only the first call counts. A failure leaves the member half enrolled, which only a restart mends. */
  #enrol(cluster: ClusterIdentity, stage: 'founding' | 'joining'): Promise<void> {
    return (this.#enrolling ??= this.#enrolment
      .update({ cluster, stage })
      .then(() => this.#openShards(cluster))
      .then(() => this.#host.log.info({ id: this.id, cluster: cluster.id, stage }, 'entered a cluster'))
      .catch((thrown: unknown) => {
        if (this.#tenant !== undefined) this.#host.halt(thrown);
        throw thrown;
      }));
  }

  async #openShards({ shardCount }: ClusterIdentity): Promise<void> {
    const founding = this.#enrolment.identity.stage === 'founding';
    const onFounded = (): Promise<void> => this.#enrolment.update({ stage: 'joined' });
    await this.set.open(shardCount, founding ? { address: this.#address, onFounded } : undefined);
  }

  #tick(): void {
    this.set.tick();
    this.executor.tick();
    this.keyRoom.tick(this.meter.collector.exhausted);
    this.routing.tick();
    this.peers.tick();
    this.#participants.tick();
    this.heldSnapshots.tick();
    if (!this.#stopping) this.#leadership.tick();
    this.membership.updateAddresses(this.#address);
    const hasJoined = (shard: Shard): boolean => this.routing.holds(shard) && shard.caughtUp;
    if (this.#enrolment.identity.stage === 'joining' && this.set.shards.some(hasJoined)) {
      this.#notingJoin ??= this.#enrolment
        .update({ stage: 'joined' })
        .catch((thrown: unknown) => this.#host.halt(thrown));
    }
    this.#tenant?.onTick();
  }
}
