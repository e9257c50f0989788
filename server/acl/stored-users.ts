import { DamagedRecordError } from '../bitcask/errors.ts';
import type { Member } from '../cluster/member.ts';
import { ignoreCallError, procedure, Refusal } from '../cluster/peers/procedure.ts';
import { either, fieldsOf, is, jsonOf, listOf, oneOf, optional, pairOf } from '../cluster/peers/shape.ts';
import type { Host } from '../host/host.ts';
import { Signal } from '../host/signal.ts';
import { USERS_SPACE } from '../keyspace/layout.ts';
import type { KeyRule, SelectorRules, UserRules } from './rules.ts';
import { listUsers, type UserRecord } from './user-records.ts';
import { User } from './user.ts';
import type { Vocabulary } from './vocabulary.ts';

/** How often a member that knows any user asks whether they have changed. */
const POLL_MS = 1000;
/** For how long it trusts users that it cannot confirm. Elections are over well within this. */
const TRUST_MS = 10_000;
/** How long a change waits for the members to take it up. One that is slower does so at its next poll. */
const ANNOUNCE_MS = 2000;
const LEAST_WAIT_MS = 1000;

interface Listing {
  readonly version: string;
  /** Left out if the caller has this version. */
  readonly users?: readonly UserRecord[];
}

const SELECTOR = fieldsOf<SelectorRules>({
  commands: listOf(is.text),
  keys: either(oneOf('all'), listOf(fieldsOf<KeyRule>({ pattern: is.text, read: is.flag, write: is.flag }))),
  channels: either(oneOf('all'), listOf(is.text)),
});
const RULES = fieldsOf<UserRules>({
  id: is.text,
  enabled: is.flag,
  noPassword: is.flag,
  hashes: listOf(is.text),
  payloadFlag: optional(is.text),
  selectors: listOf(SELECTOR),
});

/** A linearizable read of the users, answered by the leader of shard 0. */
const LIST = procedure<{ readonly shard: 0; readonly known: string }, Listing>(
  'users',
  { shard: oneOf(0), known: is.text },
  { version: is.text, users: optional(listOf(pairOf(is.text, jsonOf(RULES)))) },
);
/** The users have changed. It is answered once the member has taken that up. */
const CHANGED = procedure<object>('users changed', {}, {});

/**
 * This member's copy of the users that ACL SETUSER has made.
 *
 * It comes from the leader rather than from the local replica, which may be behind by any amount without knowing it.
 * It starts empty, and is emptied when the leader has been out of reach for long, so old rights are never relied on.
 */
export class StoredUsers {
  readonly #host: Host;
  readonly #member: Member;
  readonly #vocabulary: Vocabulary;
  readonly #waitMs: number;
  readonly #onChange: () => void;
  readonly #progress: Signal;
  #users = new Map<string, { readonly user: User; readonly text: string }>();
  #version = '';
  /** Reads are numbered, and one is under way at a time. All who wait meanwhile share the next. */
  #lastBegun = 0;
  #lastAnswered = 0;
  #wanted = 0;
  #isReading = false;
  /** When the last read that was answered began. */
  #confirmedMs = -Infinity;

  constructor(host: Host, member: Member, vocabulary: Vocabulary, leaderWaitMs: number, onChange: () => void) {
    this.#host = host;
    this.#member = member;
    this.#vocabulary = vocabulary;
    this.#waitMs = Math.max(LEAST_WAIT_MS, leaderWaitMs);
    this.#onChange = onChange;
    this.#progress = new Signal(host.clock);
    member.peers.serve(LIST, ({ known }) => this.#list(known));
    member.peers.serve(CHANGED, () => this.catchUp().then(() => ({})));
  }

  get(name: string): User | undefined {
    return this.#users.get(name)?.user;
  }

  all(): User[] {
    return Array.from(this.#users.values(), ({ user }) => user);
  }

  /** Resolves with true once the copy has every change that was committed before the call, or with false in time. */
  catchUp(): Promise<boolean> {
    const wanted = (this.#wanted = this.#lastBegun + 1);
    void this.#read();
    return this.#progress.until(() => this.#lastAnswered >= wanted, this.#waitMs);
  }

  /** To be called after a change has committed. Resolves once it holds on every member that can be reached. */
  async announce(): Promise<void> {
    const { peers, id } = this.#member;
    const calls = [id, ...peers.linked()].map((member) => peers.call(member, CHANGED, {}).catch(ignoreCallError));
    await new Promise<void>((resolve, reject) => {
      const timer = this.#host.clock.after(ANNOUNCE_MS, resolve);
      Promise.all(calls)
        .finally(() => timer.cancel())
        .then(() => resolve(), reject);
    });
  }

  tick(): void {
    const unconfirmedMs = this.#users.size === 0 ? 0 : this.#host.clock.monotonicMs() - this.#confirmedMs;
    if (unconfirmedMs >= TRUST_MS) {
      this.#host.log.warn({ unconfirmedMs }, "shard 0's leader is out of reach, so stored users are logged out");
      this.#install({ version: '', users: [] });
    }
    if (unconfirmedMs >= POLL_MS || this.#wanted > this.#lastAnswered) void this.#read();
    this.#progress.raise();
  }

  async #read(): Promise<void> {
    if (this.#isReading || this.#member.routing.shards.length === 0) return;
    this.#isReading = true;
    const number = ++this.#lastBegun;
    const begunMs = this.#host.clock.monotonicMs();
    const known = this.#version;
    const listing = await this.#member.routing.callLeader(LIST, { shard: 0, known }).catch(ignoreCallError);
    this.#isReading = false;
    // An answer that says "no change" is void if the copy has been emptied meanwhile.
    if (listing === undefined || known !== this.#version) return;
    this.#lastAnswered = number;
    this.#confirmedMs = begunMs;
    this.#install(listing);
    this.#progress.raise();
    if (this.#wanted > number) void this.#read();
  }

  #install({ version, users }: Listing): void {
    if (users === undefined) return;
    const before = this.#users;
    this.#version = version;
    this.#users = new Map(users.map(([name, text]) => [name, { user: this.#updated(name, text), text }]));
    for (const [name, { user }] of before) if (this.get(name) !== user) user.forget();
    this.#onChange();
  }

  #updated(name: string, text: string): User {
    const known = this.#users.get(name);
    if (known?.text === text) return known.user;
    const rules = JSON.parse(text) as UserRules;
    if (known?.user.rules.id !== rules.id) return new User(name, rules, this.#vocabulary);
    known.user.rules = rules;
    return known.user;
  }

  async #list(known: string): Promise<Listing> {
    const shard = this.#member.routing.shards.at(0);
    if (shard?.leading !== true) throw new Refusal('this member does not lead shard 0');
    const version = `${shard.term}.${shard.store.revision(USERS_SPACE)}`;
    let listing: Listing = { version };
    try {
      if (version !== known) listing = { version, users: shard.readBlocking(listUsers) };
    } catch (thrown) {
      throw thrown instanceof DamagedRecordError ? new Refusal(thrown.message) : thrown;
    }
    if ((await shard.hold().settled()) !== 'committed') throw new Refusal('this member no longer leads shard 0');
    return listing;
  }
}
