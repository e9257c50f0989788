import { bootstrap } from '../../server/raft/bootstrap.ts';
import { decodeMessage, encodeMessage } from '../../server/raft/codec.ts';
import type { Message } from '../../server/raft/messages.ts';
import type { RaftOptions } from '../../server/raft/options.ts';
import { Raft } from '../../server/raft/raft.ts';
import { encodeConfiguration } from '../../server/wal/entry.ts';
import type { Configuration, Entry, Loss, SnapshotPoint } from '../../server/wal/entry.ts';
import { BLANK_HARD_STATE, BLANK_SHARD_STATE, ShardLog, type Changes } from '../../server/wal/shard-log.ts';

export const ELECTION_TICKS = 10;

export const voter = (id: string) => ({ id, address: `${id}:1`, role: 'voter' as const });
export const learner = (id: string, role: 'promotable' | 'non_voter' = 'promotable') => ({ ...voter(id), role });

/** A `Raft` on a disk whose syncs end when the test says so. Its store is the list of entries that it has applied. */
export class Node {
  readonly id: string;
  raft!: Raft;
  log!: ShardLog;
  applied: Entry[] = [];
  /** While set, `Group.settle` leaves its changes unsynced. */
  slowDisk = false;
  readonly #options: RaftOptions;
  #hardState = BLANK_HARD_STATE;
  #state = BLANK_SHARD_STATE;
  #records: { generation: number; entry: Entry }[] = [];
  #syncing: Changes | undefined;

  constructor(options: RaftOptions, prepare?: (log: ShardLog) => void) {
    this.id = options.id;
    this.#options = options;
    this.restart(prepare);
    this.sync();
  }

  /** Forgets all that was not synced. The store keeps what it had applied. */
  restart(prepare?: (log: ShardLog) => void): void {
    this.#syncing = undefined;
    const journal = { changed() {}, read: (address: number) => this.#records[address].entry };
    const log = (this.log = new ShardLog(0, journal, this.#hardState, this.#state));
    this.#records.forEach(({ generation, entry }, address) => {
      if (generation === log.state.generation && address >= log.state.firstFile) log.replay(entry, address);
    });
    const outcome = log.reconcile(this.applied.at(-1) ?? { index: 0, term: 0 });
    prepare?.(log);
    this.raft = new Raft(log, this.applied.length, this.#options);
    if (outcome === 'needs-snapshot') this.raft.requestSnapshot();
  }

  /** Restarts with only the entries up to `index`, in the log and in the store, as the WAL would report it. */
  loseAfter(index: number, loss: Loss): void {
    const cut = this.#records.findIndex(({ entry }) => entry.index > index);
    if (cut >= 0) this.#records.fill({ generation: -1, entry: this.#records[cut].entry }, cut);
    this.applied.splice(Math.max(index, this.#state.base.index));
    this.#hardState = { ...this.#hardState, loss, incarnation: this.#hardState.incarnation + 1 };
    this.restart();
  }

  get dirty(): boolean {
    return this.log.syncedMark < this.log.writeMark;
  }

  beginSync(): void {
    if (this.#syncing !== undefined) return;
    this.#syncing = this.log.takeChanges();
    this.#hardState = this.log.hardState;
    this.#state = this.log.state;
  }

  /** Ends the sync that is under way, or else makes a whole one. */
  sync(): void {
    this.beginSync();
    const { generation, entries } = this.#syncing!;
    for (const entry of entries) this.log.written(entry.index, this.#records.push({ generation, entry }) - 1);
    this.#syncing = undefined;
    this.log.synced();
    this.raft.synced();
  }

  apply(): Entry[] {
    if (this.raft.wantsSnapshot) return [];
    const entries = this.raft.committedEntries(this.applied.length + 1, Infinity);
    this.applied.push(...entries);
    return entries;
  }

  /** Drops from the log all that is applied and synced. */
  trim(): void {
    const index = Math.min(this.applied.length, this.log.syncedIndex);
    if (index <= this.log.baseIndex || this.raft.wantsSnapshot) return;
    this.log.trim(index, this.#records.findLastIndex(({ entry }) => entry.index === index) + 1);
    this.#state = this.log.state;
  }

  snapshot(): Snapshot {
    const { index, term } = this.applied.at(-1)!;
    const point = { index, term, configuration: this.log.configurationAt(index) };
    return { from: this.id, term: this.raft.term, point, applied: [...this.applied] };
  }

  install({ from, term, point, applied }: Snapshot): boolean {
    if (!this.raft.beginRestore(from, term, point)) return false;
    while (this.dirty) this.sync();
    this.applied = [...applied];
    this.raft.finishRestore(point);
    return true;
  }

  get values(): string[] {
    return this.applied.filter(({ kind }) => kind === 'data').map(({ data }) => data.toString());
  }
}

export interface Snapshot {
  from: string;
  term: number;
  point: SnapshotPoint;
  applied: Entry[];
}

export interface Letter {
  from: string;
  to: string;
  message: Message;
}

/** Members with one-letter names, and the wire between them. Each has a longer timeout than the one before. */
export class Group {
  readonly nodes = new Map<string, Node>();
  wire: Letter[] = [];
  snapshotRequests: { from: string; to: string }[] = [];
  drops: (letter: Letter) => boolean = () => false;
  #transcript: string[] = [];
  readonly #options: Partial<RaftOptions>;

  constructor(configuration: Configuration, options: Partial<RaftOptions> = {}) {
    this.#options = options;
    for (const { id, address } of configuration) {
      this.add(id, (log) => {
        if (configuration.length === 1) return bootstrap(log, id, address);
        log.saveHardState({ term: 1 });
        log.append({ index: 1, term: 1, kind: 'configuration', data: encodeConfiguration(configuration) });
      });
    }
  }

  /** A group that `a` leads, with everything committed everywhere and an empty transcript. */
  static led(ids: string | Configuration, options: Partial<RaftOptions> = {}): Group {
    const group = new Group(typeof ids === 'string' ? [...ids].map(voter) : ids, options);
    group.tick(ELECTION_TICKS + 1);
    group.transcript();
    return group;
  }

  add(id: string, prepare?: (log: ShardLog) => void): Node {
    const fraction = (2 * this.nodes.size) / ELECTION_TICKS;
    const options = {
      id,
      heartbeatTicks: 1,
      idleHeartbeatTicks: 1,
      electionTicks: ELECTION_TICKS,
      timeoutFraction: () => fraction,
      maxAppendBytes: 4096,
      maxInFlightBytes: 16384,
      ...this.#options,
    };
    this.nodes.set(id, new Node(options, prepare));
    return this.node(id);
  }

  node(id: string): Node {
    return this.nodes.get(id)!;
  }

  get all(): Node[] {
    return [...this.nodes.values()];
  }

  get leaders(): string {
    return this.all.map(({ id, raft }) => (raft.state === 'leader' ? id : '')).join('');
  }

  /** Cuts these members off from the others. With none, heals. */
  isolate(ids = ''): void {
    this.drops = ({ from, to }) => ids.includes(from) !== ids.includes(to);
  }

  propose(id: string, ...values: string[]): void {
    for (const value of values) this.node(id).raft.propose(Buffer.from(value));
    this.settle();
  }

  tick(count = 1, ids?: string): void {
    for (let done = 0; done < count; done++) {
      for (const node of this.all) if (ids?.includes(node.id) ?? true) node.raft.tick();
      this.settle();
    }
  }

  /** Puts a member's output on the wire, by way of the codec. */
  flush({ id: from, raft }: Node): void {
    if (!raft.hasOutput) return;
    raft.flush({
      send: (to, message) => {
        const chunks: Buffer[] = [];
        encodeMessage(message, chunks);
        this.wire.push({ from, to, message: decodeMessage(Buffer.concat(chunks)) });
      },
      sendSnapshot: (to) => this.snapshotRequests.push({ from, to }),
    });
  }

  /** Sends, syncs and applies until nothing is left to do. */
  settle(): void {
    for (let rounds = 0; rounds < 1000; rounds++) {
      for (const node of this.all) this.flush(node);
      const letters = this.wire.splice(0).filter((letter) => this.nodes.has(letter.to) && !this.drops(letter));
      for (const letter of letters) {
        this.#transcript.push(`${letter.from}>${letter.to} ${describe(letter.message)}`);
        this.node(letter.to).raft.step(letter.from, letter.message);
      }
      const syncing = this.all.filter((node) => node.dirty && !node.slowDisk);
      for (const node of syncing) node.sync();
      for (const node of this.all) node.apply();
      if (letters.length + syncing.length === 0 && !this.all.some(({ raft }) => raft.hasOutput)) return;
    }
    throw new Error('the group never falls quiet');
  }

  /** Carries out the transfers that leaders have asked for. */
  sendSnapshots(): void {
    for (const { from, to } of this.snapshotRequests.splice(0)) {
      this.node(to).install(this.node(from).snapshot());
      this.node(from).raft.snapshotEnded(to);
    }
    this.settle();
  }

  /** What has been delivered since the last call. */
  transcript(only = /(?:)/): string[] {
    return this.#transcript.splice(0).filter((line) => only.test(line));
  }
}

function describe(message: Message): string {
  switch (message.kind) {
    case 'append': {
      const entries = message.entries.map(({ index }) => index).join(' ');
      return `append [${entries}] after ${message.previousIndex}, commit ${message.commitIndex}`;
    }
    case 'accepted':
      return `accepted ${message.matchIndex}`;
    case 'rejected':
      return `rejected ${message.previousIndex}, try ${message.hintIndex}`;
    case 'heartbeat':
      return `heartbeat, commit ${message.commitIndex}`;
    case 'vote-request':
      return `${message.campaign} for term ${message.term}?`;
    case 'vote':
      return `${message.campaign}: ${message.verdict}`;
    default:
      return message.kind;
  }
}
