import type { User } from '../acl/user.ts';
import { isWord } from '../commands/arguments.ts';
import type { Socket } from '../host/network.ts';
import { ReplyError } from '../resp/reply.ts';
import type { ReplyWriter } from '../resp/reply-writer.ts';
import { Wait } from './blocking/wait.ts';
import { clientId } from './client-directory.ts';
import { ClientProfile } from './client-profile.ts';
import { type ClientEvents, ClientSocket } from './client-socket.ts';
import { Dispatcher, type Parked } from './dispatcher.ts';
import type { Job } from './job.ts';
import { Stopwatch } from './latency.ts';
import type { Multi } from './multi.ts';
import { showToMonitors } from './pubsub/monitor.ts';
import { answerSubscribed, type Subscriber } from './pubsub/subscriber.ts';
import { RequestQueue } from './request-queue.ts';
import { Runner } from './runner.ts';
import type { Request, ServedCommand } from './served-command.ts';
import type { Services } from './services.ts';
import type { Watch } from './watches.ts';

/** After each of these, a client gives way to the others if the turn has grown long. */
const COMMANDS_PER_SLICE = 32;

/** These act at once between `MULTI` and `EXEC`. */
const NEVER_QUEUED = new Set(['exec', 'discard', 'multi', 'watch', 'quit', 'reset']);

type ReplyMode = 'ON' | 'OFF' | 'SKIP' | 'SKIPPING';

/** One client: its state, and the loop that takes its requests in order. */
export class Session implements ClientEvents {
  readonly id: number;
  readonly services: Services;
  readonly remoteAddress: string;
  readonly localAddress: string;
  readonly encrypted: boolean;
  readonly client: ClientSocket;
  readonly dispatcher: Dispatcher;
  readonly profile: ClientProfile;
  name = '';
  /** Set between `MULTI` and `EXEC`. */
  multi: Multi | undefined;
  /** By `changeName`. */
  readonly watches = new Map<string, Watch>();
  watchedBytes = 0;
  /** Set while a blocking command waits. */
  wait: Wait | undefined;
  /** Made by the first command about subscriptions. */
  subscriber: Subscriber | undefined;

  readonly #requests: RequestQueue;
  readonly #runner: Runner;
  readonly #stopwatch: Stopwatch;
  #user: User;
  /** A command is under way, and the next has to wait for it. */
  #busy = false;
  #keptBytes = 0;
  #commandsInSlice = 0;
  /** No further command will be started. */
  #finishing = false;
  /** As `CLIENT REPLY` has set it. `SKIP` becomes `SKIPPING` while the next command runs. */
  #replyMode: ReplyMode = 'ON';

  constructor(services: Services, socket: Socket) {
    this.id = clientId(services.member.id, ++services.counters.connections);
    this.profile = new ClientProfile(services.host.clock.monotonicMs());
    this.services = services;
    this.remoteAddress = socket.remoteAddress;
    this.localAddress = socket.localAddress;
    this.encrypted = socket.encrypted === true;
    this.#requests = new RequestQueue(services.table, services.limits);
    this.client = new ClientSocket(socket, this.#requests.parser, services, this);
    this.#stopwatch = new Stopwatch(services.host.clock, services.latencies, this.reply);
    this.#user = services.access.defaultUser;
    this.#runner = new Runner(services, this.client.replies, this.#user, this);
    this.dispatcher = new Dispatcher(services, this.#requests, this.client.replies, this.#runner, this);
    this.authenticated = services.access.isOpen;
  }

  /** Whoever writes here outside a command calls `client.flushSoon` afterwards. */
  get reply(): ReplyWriter {
    return this.client.replies.writer;
  }

  get db(): number {
    return this.#runner.db;
  }

  get closed(): boolean {
    return this.#runner.cancelled;
  }

  /** Whether a command that waits without end should stop, since nobody is likely to read its reply. */
  get leaving(): boolean {
    return this.#finishing || this.client.inputEnded;
  }

  get unparsedBytes(): number {
    return this.#requests.parser.bufferedBytes;
  }

  get keptBytes(): number {
    const keptBytes = (this.multi?.sizeBytes ?? 0) + this.watchedBytes + this.name.length;
    // An `EXEC` that waits has taken over the queue and the watches.
    return (this.#keptBytes = this.#busy ? Math.max(keptBytes, this.#keptBytes) : keptBytes);
  }

  /** Whether the command under way is the only one whose reply is to be left out. */
  get skipsReply(): boolean {
    return this.#replyMode === 'SKIPPING';
  }

  /** `default` until the client logs in. */
  get user(): User {
    return this.#user;
  }

  set user(user: User) {
    this.#user = this.#runner.guard.user = user;
  }

  get authenticated(): boolean {
    return this.#requests.parser.authenticated;
  }

  set authenticated(authenticated: boolean) {
    this.#requests.parser.authenticated = authenticated;
  }

  /** Returns to the state of a new connection. */
  reset(): void {
    this.#clear();
    this.user = this.services.access.defaultUser;
    this.authenticated = this.services.access.isOpen;
  }

  #clear(): void {
    this.unwatch();
    if (this.subscriber !== undefined) this.client.replies.hold(this.reply.offset, this.subscriber.removeAll(), false);
    this.subscriber = undefined;
    this.setReplyMode('ON');
    this.profile.noEvict = false;
    this.multi = undefined;
    this.name = '';
    this.#runner.db = 0;
    this.reply.protocol = 2;
    this.dispatcher.readOnly = false;
  }

  setReplyMode(mode: ReplyMode): void {
    if (mode === 'SKIP' && this.#replyMode === 'OFF') return;
    this.#replyMode = mode;
    this.client.replies.mute(mode !== 'ON');
  }

  /** To be called once for each request that is started. */
  noteCall({ command, args }: Request): void {
    if (command === undefined) return;
    const { counters, broker } = this.services;
    counters.commands++;
    command.calls++;
    this.profile.lastCommand = command.name;
    if (broker.isMonitored) showToMonitors(this, command, args);
  }

  unwatch(): void {
    for (const watch of this.watches.values()) this.services.watches.remove(watch);
    this.watches.clear();
    this.watchedBytes = 0;
  }

  /** Answers the commands that have been started, starts no other, and closes. */
  finish(): void {
    this.#finishing = true;
    this.wait?.end('closed');
    if (!this.#busy) this.client.end();
  }

  /** Runs a data command or a transaction, wherever its shards are led. */
  submit(job: Job): Promise<void> | undefined {
    this.#stopwatch.onJob(job, this.profile.activeMs);
    return this.dispatcher.send(job, 'first')?.then(this.#afterJob) ?? this.#afterJob();
  }

  onProgress(): void {
    let starved = false;
    for (let started = 0; !this.#busy && !this.#finishing && this.client.hasRoom(); started++) {
      const request = this.#requests.take();
      starved = request === undefined;
      if (request === undefined) break;
      if (started === 0) this.profile.activeMs = this.services.host.clock.monotonicMs();
      if (this.#replyMode === 'SKIPPING') this.setReplyMode('ON');
      else if (this.#replyMode === 'SKIP') this.setReplyMode('SKIPPING');
      const pending = this.#start(request) ?? this.#giveWay();
      if (pending !== undefined) void this.#resumeAfter(pending);
    }
    const { malformed } = this.#requests;
    if (starved && malformed !== undefined) this.reply.error(malformed.message);
    if (starved && (malformed !== undefined || this.client.inputEnded)) this.finish();
    if (this.wait !== undefined && this.client.inputEnded) this.finish();
    this.client.regulateInput(starved);
    if (this.reply.heldBytes > 0) this.client.flushSoon();
  }

  onSent(): void {
    this.#stopwatch.onSent();
  }

  onClose(): void {
    this.#runner.cancelled = true;
    this.finish();
    // The user stays, since a job that is waiting may yet run.
    this.#clear();
    this.services.sessions.delete(this.id);
  }

  #start(request: Request): Promise<void> | undefined {
    let command: ServedCommand | undefined;
    try {
      command = this.#admit(request);
      if (this.multi !== undefined && !NEVER_QUEUED.has(command.name)) {
        this.multi.add(request);
        this.reply.simple('QUEUED');
        return undefined;
      }
      if (this.subscriber?.active === true && answerSubscribed(command, request.args, this.reply)) return undefined;
      if (this.multi?.spoiled === false && command.name === 'exec') {
        for (const queued of this.multi.requests) this.noteCall(queued);
      }
      this.noteCall(request);
      if (command.runSession === undefined) return this.submit(request);
      return command.runSession(this, request.args, this.reply) ?? undefined;
    } catch (thrown) {
      this.#refuse(request.args, command, thrown);
      return undefined;
    }
  }

  /** Throws `ReplyError` for a request that may not run at all. */
  #admit({ command, args, refusal }: Request): ServedCommand {
    if (refusal !== undefined) throw refusal;
    // A web page can make a browser send HTTP to this port, with commands in its body.
    if (command === undefined && (isWord(args[0], 'POST') || isWord(args[0], 'HOST:'))) this.client.destroy();
    command ??= this.services.table.resolve(args);
    if (!this.authenticated && !command.flags.includes('no_auth'))
      throw new ReplyError('NOAUTH Authentication required.');
    this.#checkRights(command, args);
    return command;
  }

  #checkRights({ name }: ServedCommand, args: readonly Buffer[]): void {
    const denial = this.#user.permissions.denial(name, args);
    if (denial !== undefined) throw this.services.access.deny(this, denial, name, args);
  }

  /** `command` is undefined if the request was not admitted. */
  #refuse(args: readonly Buffer[], command: ServedCommand | undefined, thrown: unknown): void {
    if (!(thrown instanceof ReplyError)) {
      this.#fail(thrown);
    } else if (command === undefined && isWord(args[0], 'EXEC')) {
      this.multi = undefined;
      this.unwatch();
      this.reply.error(`EXECABORT Transaction discarded because of: ${thrown.message.replace(/^ERR /, '')}`);
    } else {
      if (this.multi !== undefined && !NEVER_QUEUED.has(command?.name ?? '')) this.multi.spoiled = true;
      this.reply.error(thrown.message);
    }
  }

  /** After a bug the replies may be out of step with the requests, so the connection cannot go on. */
  #fail(thrown: unknown): void {
    this.services.host.log.error({ err: thrown, client: this.id }, 'closing a connection after an internal error');
    this.client.destroy();
  }

  async #resumeAfter(pending: Promise<void>): Promise<void> {
    this.#busy = true;
    try {
      await pending;
    } catch (thrown) {
      if (thrown instanceof ReplyError) this.reply.error(thrown.message);
      else this.#fail(thrown);
    }
    this.#busy = false;
    if (this.#finishing) this.client.end();
    else this.onProgress();
  }

  #giveWay(): Promise<void> | undefined {
    if (++this.#commandsInSlice < COMMANDS_PER_SLICE) return undefined;
    this.#commandsInSlice = 0;
    if (!this.services.turn.isLong()) return undefined;
    return new Promise((resolve) => this.services.host.clock.endOfTurn(resolve));
  }

  readonly #afterJob = (): Promise<void> | undefined => {
    const parked = this.dispatcher.takeParked();
    return parked === undefined ? this.services.waitLists.giveWay() : this.#block(parked);
  };

  async #block(parked: Parked): Promise<void> {
    const { command, args } = parked.request;
    const request = { command, args: parked.retryArgs ?? args };
    const wait = (this.wait = new Wait(this.services, this.db, parked));
    this.#stopwatch.onBlocked();
    if (this.leaving) this.finish();
    this.client.flushSoon();
    try {
      do {
        const reason = await wait.next();
        if (reason === 'closed') return;
        if (reason === 'unblocked') throw new ReplyError('UNBLOCKED client unblocked via CLIENT UNBLOCK');
        if (command !== undefined) this.#checkRights(command, args);
        const pending = this.dispatcher.send(request, reason === 'turn' ? 'again' : 'last');
        if (pending !== undefined) await pending;
      } while (this.dispatcher.takeParked() !== undefined);
    } finally {
      wait.leave();
      this.wait = undefined;
    }
  }
}
