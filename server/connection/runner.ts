import { Guard, MAX_INCIDENTS } from '../acl/guard.ts';
import type { Incident } from '../acl/incident-log.ts';
import type { Claims } from '../cluster/commit/claims.ts';
import type { Work } from '../cluster/executor.ts';
import type { Ticket } from '../cluster/receipts.ts';
import type { Blocked } from '../keyspace/keyspace.ts';
import { Abort, ReplyError } from '../resp/reply.ts';
import type { Hold } from '../shard/hold.ts';
import { type Block, declareJob, isBlock, type Job } from './job.ts';
import type { ReplyQueue } from './reply-queue.ts';
import type { Request, ServedCommand } from './served-command.ts';
import type { Services } from './services.ts';
import type { Session } from './session.ts';

/**
 * What a blocking command does if it finds nothing. `first`: it blocks. `again`: it goes on blocking and writes
 * nothing, so that waiters cannot keep waking each other. `last`: it replies as on a timeout.
 */
export type Try = 'first' | 'again' | 'last';

/** The requests that follow the job under way, as far as they may run without their session looking at each. */
export interface Pipeline {
  peek(): Request | undefined;
  /** The request that `peek` gave is over. */
  advance(): void;
}

const STILL_BLOCKED = new Abort('ERR still blocked');
const TICKET_LAPSED = new Abort('TRYAGAIN the ticket has lapsed');
const NO_REQUEST: Request = { args: [], command: undefined };

/** Runs the jobs of one connection on this member, one after another, and queues their replies. */
export class Runner implements Work {
  /** The selected database. */
  db = 0;
  /** Set if the last job blocked. It has then written no reply. */
  blocked: Blocked | undefined;
  stale = false;
  cancelled = false;
  /** Set if another member wants a receipt for the job. */
  ticket: Ticket | undefined;
  /** Set if the ticket's term ended while the job waited for locks. It has not run, and has no reply. */
  declined = false;
  pipeline: Pipeline | undefined;
  readonly guard: Guard;
  /** What was refused within the jobs of another member's client. That member reports it. */
  readonly incidents: Incident[] = [];

  readonly #services: Services;
  readonly #replies: ReplyQueue;
  /** Undefined when the jobs come from another member's client. */
  readonly #session: Session | undefined;
  #job: Job = NO_REQUEST;
  #try: Try = 'first';
  #replyStart = 0;

  constructor(services: Services, replies: ReplyQueue, user: Guard['user'], session?: Session) {
    this.guard = new Guard(user);
    this.#services = services;
    this.#replies = replies;
    this.#session = session;
    replies.writer.onError = services.errors.note;
  }

  /** Returns a promise only if the job could not run at once. Its reply may still be held. */
  start(job: Job, kind: Try, stale: boolean): Promise<void> | undefined {
    this.#job = job;
    this.#try = kind;
    this.stale = stale;
    this.blocked = undefined;
    return this.#services.member.executor.execute(this);
  }

  get mayGrow(): boolean {
    const job = this.#job;
    return isBlock(job) ? job.requests.some(({ command }) => command?.mayGrow) : job.command?.mayGrow === true;
  }

  declare(claims: Claims): void {
    declareJob(this.#job, this.#services.member.routing, claims);
    if (this.ticket !== undefined) this.#services.member.receipts.declare(this.ticket, claims);
  }

  run(): void {
    const { keyspace, changes, member } = this.#services;
    const job = this.#job;
    this.#replyStart = this.#replies.writer.offset;
    if (this.ticket !== undefined && !this.#services.member.receipts.honours(this.ticket)) throw TICKET_LAPSED;
    changes.begin();
    member.keyRoom.mark();
    keyspace.begin(this.db, !isBlock(job), this.#try === 'last', this.guard);
    if (isBlock(job)) this.#runBlock(job);
    else this.#runRequest(job, false);
    member.keyRoom.check(this);
    if (keyspace.blocked !== undefined && this.#try === 'again') throw STILL_BLOCKED;
    if (this.ticket !== undefined && keyspace.blocked === undefined) {
      const reply = this.#replies.writer.since(this.#replyStart);
      this.#services.member.receipts.write(this.ticket, { db: keyspace.db, reply });
    }
  }

  undo(): void {
    this.#replies.writer.truncate(this.#replyStart);
    this.#services.changes.drop();
    this.guard.incidents.length = 0;
  }

  done(hold: Hold, wrote: boolean): void {
    const { keyspace, changes } = this.#services;
    this.#job = NO_REQUEST;
    this.db = keyspace.db;
    this.blocked = keyspace.blocked;
    if (this.blocked === undefined) this.#replies.hold(this.#replyStart, hold, wrote);
    else this.#replies.writer.truncate(this.#replyStart);
    changes.keep();
    if (this.guard.incidents.length > 0) this.#reportIncidents();
  }

  fail(error: string): void {
    this.#job = NO_REQUEST;
    if (error === STILL_BLOCKED.message) this.blocked = this.#services.keyspace.blocked;
    else if (error === TICKET_LAPSED.message) this.declined = true;
    else this.#replies.writer.error(error);
  }

  runFollowing(attempt: () => boolean): void {
    const { pipeline } = this;
    while (this.blocked === undefined && !this.#replies.full && !this.#services.waitLists.hasWaitersToServe) {
      const request = pipeline?.peek();
      if (request === undefined) break;
      this.#job = request;
      if (!attempt()) break;
      pipeline?.advance();
    }
    this.#job = NO_REQUEST;
  }

  #reportIncidents(): void {
    for (const incident of this.guard.incidents.splice(0)) {
      if (this.#session !== undefined) this.#services.access.report(this.#session, incident);
      else if (this.incidents.length < MAX_INCIDENTS) this.incidents.push(incident);
    }
  }

  #runBlock({ requests, watches }: Block): void {
    const { writer } = this.#replies;
    if (watches.some((watch) => watch.isBroken(this.#services.keyspace))) {
      writer.nullArray();
      return;
    }
    writer.array(requests.length);
    for (const request of requests) this.#runRequest(request, true);
  }

  #runRequest({ command, args }: Request, wasQueued: boolean): void {
    const { writer } = this.#replies;
    const start = writer.offset;
    const isTimed = command?.runData !== undefined && this.#services.slowLog.thresholdUs >= 0;
    const startedMs = isTimed ? this.#services.host.clock.monotonicMs() : 0;
    try {
      if (wasQueued && command !== undefined) this.guard.admitFromExec(command.name, args);
      if (command?.runData !== undefined) command.runData(this.#services.keyspace, args, writer);
      else if (this.#session !== undefined) void command?.runSession?.(this.#session, args, writer);
    } catch (thrown) {
      if (!(thrown instanceof ReplyError) || thrown instanceof Abort) throw thrown;
      writer.truncate(start);
      writer.error(thrown.message);
    }
    if (isTimed) this.#noteDuration(command, args, startedMs);
  }

  #noteDuration(command: ServedCommand, args: readonly Buffer[], startedMs: number): void {
    const { host, slowLog } = this.#services;
    const durationMs = host.clock.monotonicMs() - startedMs;
    command.runs++;
    command.spentMs += durationMs;
    if (durationMs * 1000 < slowLog.thresholdUs) return;
    const { remoteAddress: address = '', name = '' } = this.#session ?? {};
    slowLog.add(args, { atMs: host.clock.wallMs(), durationUs: Math.round(durationMs * 1000), address, name });
  }
}
