import type { PasswordFiles } from '../acl/passwords.ts';
import type { Member } from '../cluster/member.ts';
import type { MemberOptions } from '../cluster/options.ts';
import type { CommandTable } from '../commands/command-table.ts';
import type { Host } from '../host/host.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import type { Network } from '../host/network.ts';
import type { Turn } from '../host/turn.ts';
import { Keyspace } from '../keyspace/keyspace.ts';
import { Access } from './access.ts';
import { WaitLists } from './blocking/wait-lists.ts';
import { ClientBudget } from './client-budget.ts';
import { ErrorCounts } from './error-counts.ts';
import { KeyChanges } from './key-changes.ts';
import { Latencies } from './latency.ts';
import { Broker } from './pubsub/broker.ts';
import { ReplyPacer } from './reply-pacer.ts';
import type { ServedCommand } from './served-command.ts';
import type { Session } from './session.ts';
import { SlowLog } from './slow-log.ts';
import { Statistics } from './statistics.ts';
import { Watches } from './watches.ts';

export interface ServerOptions extends MemberOptions {
  /** 0 picks a free one. */
  readonly port: number;
  /** The client address that other members give for this one. By default the peer host and `port`. */
  readonly announce: string | undefined;
  /** A second client port, and the network that it listens on. */
  readonly tlsPort?: number | undefined;
  readonly tlsNetwork?: Network | undefined;
  /** As `announce`, for that port. By default the same host. */
  readonly tlsAnnounce?: string | undefined;
  /** Serve only clients on loopback at the plain port. */
  readonly tlsOnly?: boolean;
  readonly passwords: PasswordFiles;
  /** Without a password, serve only clients on loopback. */
  readonly protectedMode: boolean;
  readonly maxClients: number;
  /** Answer `CLUSTER SLOTS` and its kin as a Redis Cluster does. */
  readonly clusterAware: boolean;
  readonly scriptTimeLimitMs: number;
}

/** Totals since the start of the process. */
export class Counters {
  connections = 0;
  rejectedConnections = 0;
  commands = 0;
  forwardedCommands = 0;
  blockedCommands = 0;
  receivedBytes = 0;
  sentBytes = 0;
  /** Refused logins, and commands refused for their name, a key or a channel. */
  readonly accessDenials = { auth: 0, command: 0, key: 0, channel: 0 };
}

/** What all the connections of a member share. */
export class Services {
  readonly host: Host;
  readonly options: ServerOptions;
  readonly member: Member;
  readonly table: CommandTable<ServedCommand>;
  readonly turn: Turn;
  readonly limits: SizeLimits;
  readonly clientBudget: ClientBudget;
  readonly replyPacer: ReplyPacer;
  readonly keyspace: Keyspace;
  readonly changes: KeyChanges;
  readonly watches: Watches;
  readonly waitLists: WaitLists;
  readonly broker: Broker;
  readonly statistics: Statistics;
  readonly access: Access;
  readonly slowLog = new SlowLog();
  readonly sessions = new Map<number, Session>();
  readonly counters = new Counters();
  readonly errors = new ErrorCounts();
  readonly latencies = new Latencies();
  /** Set a while after this member was removed from its cluster. Until then it goes on forwarding. */
  retired = false;

  constructor(host: Host, options: ServerOptions, member: Member, table: CommandTable<ServedCommand>) {
    this.host = host;
    this.options = options;
    this.member = member;
    this.table = table;
    this.turn = member.turn;
    this.limits = member.meter.limits;
    this.clientBudget = new ClientBudget(host, member.meter);
    this.replyPacer = new ReplyPacer(member, this.clientBudget);
    this.keyspace = new Keyspace(member.scope);
    this.changes = new KeyChanges(member.routing);
    this.watches = new Watches(this.changes);
    this.waitLists = new WaitLists(host.clock, member, this.changes);
    this.broker = new Broker(member.peers);
    this.statistics = new Statistics(this);
    this.access = new Access(this);
  }

  /** The error for every data command, if no wait would help. */
  unavailability(): string | undefined {
    if (this.retired) return 'ERR this member has been removed from its cluster; connect to another';
    if (this.member.routing.shards.length > 0) return undefined;
    return 'TRYAGAIN this member is blank: it needs FIRKIN INIT, or FIRKIN MEMBER ADD on a member of a cluster';
  }
}
