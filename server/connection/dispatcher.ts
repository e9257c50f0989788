import { CallError } from '../cluster/peers/procedure.ts';
import type { Ticket } from '../cluster/receipts.ts';
import { MIB } from '../host/limits.ts';
import type { Blocked } from '../keyspace/keyspace.ts';
import { ReplyWriter, writeRequest } from '../resp/reply-writer.ts';
import { decodeBlocked, FORWARD } from './forwarding.ts';
import { ANYWHERE, declareJob, type Destination, destinationOf, isBlock, type Job, NOWHERE, SCATTERED } from './job.ts';
import { type ReplyQueue, UNCERTAIN } from './reply-queue.ts';
import { type RequestQueue, sizeOf } from './request-queue.ts';
import type { Pipeline, Runner, Try } from './runner.ts';
import type { Request } from './served-command.ts';
import type { Services } from './services.ts';
import type { Session } from './session.ts';

/** The bounds of one forwarded run. */
const MAX_RUN_REQUESTS = 1024;
const MAX_RUN_BYTES = MIB;

/** A blocking command that found nothing, and what it waits for. */
export interface Parked extends Blocked {
  readonly request: Request;
}

/**
 * Takes each of a client's jobs to where it can run. One run is away at a time, and nothing is started here meanwhile,
 * so the commands of a connection take effect in order.
 */
export class Dispatcher implements Pipeline {
  /** Set by `READONLY`. */
  readOnly = false;

  readonly #services: Services;
  readonly #requests: RequestQueue;
  readonly #replies: ReplyQueue;
  readonly #runner: Runner;
  readonly #session: Session;
  #forwardedRequests: ReplyWriter | undefined;
  /** The book of receipts that this client's tickets name. */
  #book: string | undefined;
  /** The last request that was started. */
  #last: Job | undefined;
  /** A whole pipeline shares one wait for a leader, or its last command would wait for hours. */
  #giveUpAtMs: number | undefined;

  constructor(services: Services, requests: RequestQueue, replies: ReplyQueue, runner: Runner, session: Session) {
    this.#services = services;
    this.#requests = requests;
    this.#replies = replies;
    this.#runner = runner;
    this.#session = session;
  }

  /** Returns a promise only if the job could not run at once. Requests that follow it may be taken along. */
  send(job: Job, kind: Try): Promise<void> | undefined {
    this.#last = job;
    this.#runner.blocked = undefined;
    const takesMore = kind === 'first' && !isBlock(job) && !this.#session.skipsReply;
    this.#runner.pipeline = takesMore ? this : undefined;
    const here = this.#services.member.routing.leadsAll || this.#destinationOf(job) === ANYWHERE;
    if (!here) return this.#sendElsewhere(job, kind);
    this.#giveUpAtMs = undefined;
    return this.#runner.start(job, kind, this.#isStale(job));
  }

  /** After `send` is over: the request that blocked, if one did. */
  takeParked(): Parked | undefined {
    const request = this.#last;
    const { blocked } = this.#runner;
    this.#last = undefined;
    return blocked === undefined || request === undefined || isBlock(request) ? undefined : { ...blocked, request };
  }

  /** A request that is taken along has not been admitted by the session. One that it would refuse is left to it. */
  peek(): Request | undefined {
    const request = this.#requests.peek();
    const command = request?.command;
    return request && command?.runData && this.#runner.guard.permits(command.name, request.args) ? request : undefined;
  }

  advance(): void {
    const request = (this.#last = this.#requests.take());
    if (request !== undefined) this.#session.noteCall(request);
  }

  async #sendElsewhere(job: Job, kind: Try): Promise<void> {
    const { member, host, options } = this.#services;
    let refusedBy: Destination = NOWHERE;
    while (!this.#runner.cancelled) {
      const error = this.#services.unavailability();
      const destination = error === undefined ? this.#destinationOf(job) : NOWHERE;
      if (destination === ANYWHERE) return this.#runner.start(job, kind, this.#isStale(job));
      if (destination !== NOWHERE && destination !== refusedBy) {
        if (await this.#forward(destination, job, kind)) return;
        refusedBy = destination;
        continue;
      }
      this.#giveUpAtMs ??= host.clock.monotonicMs() + options.leaderWaitMs;
      if (error !== undefined || host.clock.monotonicMs() >= this.#giveUpAtMs) {
        this.#replies.writer.error(error ?? `TRYAGAIN no leader took the command within ${options.leaderWaitMs} ms`);
        if (this.#requests.empty) this.#giveUpAtMs = undefined;
        return;
      }
      await member.routing.changed.next();
      refusedBy = NOWHERE;
    }
  }

  #isStale(job: Job): boolean {
    return this.readOnly && !isBlock(job) && job.command?.readsOnly === true && this.#hasReplicas();
  }

  #hasReplicas(): boolean {
    const { routing } = this.#services.member;
    return routing.slotTable !== undefined && routing.shards.every((shard) => shard.readable && routing.holds(shard));
  }

  /** Another member's ID, `NOWHERE`, or `ANYWHERE` for a job that is to run here. */
  #destinationOf(job: Job): Destination {
    const { member } = this.#services;
    if (this.#isStale(job)) return ANYWHERE;
    const destination = destinationOf(job, member);
    if (destination === ANYWHERE || destination === member.id) return ANYWHERE;
    if (destination === NOWHERE) return NOWHERE;
    if (isBlock(job) && (job.watches.length > 0 || !job.requests.every(isData))) return ANYWHERE;
    if (destination !== SCATTERED) return destination;
    const coordinator = this.#hasReplicas() ? member.id : (member.routing.leaderOf(0) ?? NOWHERE);
    return coordinator === member.id ? ANYWHERE : coordinator;
  }

  /** Returns false if `job` has not run and may be sent again. */
  async #forward(leader: string, job: Job, kind: Try): Promise<boolean> {
    const atomic = isBlock(job);
    const requests = atomic ? job.requests : this.#gatherRun(job, leader);
    const jobs = atomic ? [job] : requests;
    const { writer } = this.#replies;
    const encoder = (this.#forwardedRequests ??= new ReplyWriter());
    for (const { args } of requests) writeRequest(encoder, args);

    const mayWrite = !requests.every(({ command }) => command?.readsOnly);
    const ticket = mayWrite && jobs.length === 1 ? this.#ticketFor(job, leader) : undefined;
    const rights = this.#session.user.permissions;
    const permissions = !rights.isUnrestricted && (atomic || requests.some(asksCaller)) ? rights.text : undefined;
    let answered = 0;
    try {
      const { protocol } = writer;
      const run = { db: this.#runner.db, protocol, kind, atomic, ticket, permissions, bytes: encoder.take() };
      const { executed, db, blocked, incidents, bytes } = await this.#services.member.peers.call(leader, FORWARD, run);
      writer.raw(bytes);
      this.#runner.db = db;
      this.#runner.blocked = blocked && decodeBlocked(blocked);
      answered = executed;
      if (incidents !== undefined) for (const each of incidents) this.#services.access.report(this.#session, each);
    } catch (thrown) {
      if (!(thrown instanceof CallError)) throw thrown;
      // The run may have been executed. Sending it again is harmless only if it changes nothing.
      if (thrown.delivered && mayWrite) answered = await this.#answerLost(jobs.length, ticket);
    }
    if (!atomic) this.#requests.putBack(requests.slice(Math.max(answered, 1)));
    if (answered === 0) return false;
    for (let at = 1; at < answered; at++) this.#session.noteCall(requests[at]);
    this.#services.counters.forwardedCommands += answered;
    this.#last = jobs[answered - 1];
    this.#giveUpAtMs = undefined;
    return true;
  }

  /** The receipt goes to the shard of the job's first key, so a job without keys gets none. */
  #ticketFor(job: Job, leader: string): Ticket | undefined {
    const { routing, receipts } = this.#services.member;
    let first: number | undefined;
    declareJob(job, routing, { add: (shard) => (first ??= shard) });
    if (first === undefined || routing.leaderOf(first) !== leader || !routing.holds(routing.shards[first])) {
      return undefined;
    }
    const ticket = receipts.issue(first, this.#book);
    this.#book = ticket.book;
    return ticket;
  }

  /** Answers the jobs of a lost call, and returns how many. None are answered if it turns out that none ran. */
  async #answerLost(jobCount: number, ticket: Ticket | undefined): Promise<number> {
    const { writer } = this.#replies;
    this.#book = undefined;
    const fate = ticket === undefined ? 'unknown' : await this.#services.member.receipts.fateOf(ticket);
    if (fate === 'never') return 0;
    if (fate === 'unknown') {
      for (let job = 0; job < jobCount; job++) writer.error(UNCERTAIN);
    } else {
      writer.raw(fate.reply);
      this.#runner.db = fate.db;
    }
    return jobCount;
  }

  #gatherRun(first: Request, leader: string): Request[] {
    const run = [first];
    for (let sizeBytes = sizeOf(first); run.length < MAX_RUN_REQUESTS && sizeBytes < MAX_RUN_BYTES;) {
      const request = this.#runner.pipeline?.peek();
      if (request === undefined || this.#destinationOf(request) !== leader) break;
      this.#requests.take();
      run.push(request);
      sizeBytes += sizeOf(request);
    }
    return run;
  }
}

/** Whether the command finds out as it runs what it needs the right to. */
function asksCaller({ command }: Request): boolean {
  return command?.group === 'scripting' || command?.name === 'sort' || command?.name === 'sort_ro';
}

function isData({ command }: Request): boolean {
  return command?.runData !== undefined;
}
