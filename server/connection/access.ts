import { denialError, objectOf } from '../acl/guard.ts';
import {
  INCIDENT,
  type Incident,
  IncidentLog,
  type LogEntry,
  MAX_LOG_ENTRIES,
  MAX_LOGGED_BYTES,
} from '../acl/incident-log.ts';
import { hashPassword, isAmong } from '../acl/passwords.ts';
import { type Denial, Permissions } from '../acl/permissions.ts';
import type { SelectorRules } from '../acl/rules.ts';
import { StoredUsers } from '../acl/stored-users.ts';
import { builtInUsers, type User } from '../acl/user.ts';
import { Vocabulary } from '../acl/vocabulary.ts';
import { ignoreCallError, procedure } from '../cluster/peers/procedure.ts';
import { fieldsOf, is, listOf } from '../cluster/peers/shape.ts';
import { MAX_USER_BYTES } from '../host/limits.ts';
import { ReplyError } from '../resp/reply.ts';
import { describeClient } from './client-directory.ts';
import type { Services } from './services.ts';
import type { Session } from './session.ts';

/** How many sets of rights that came with forwarded commands are kept ready. */
const MAX_FORWARDED_PERMISSIONS = 256;
const EVERYTHING = JSON.stringify([{ commands: ['+@all'], keys: 'all', channels: 'all' } satisfies SelectorRules]);

const LOG = procedure<{ readonly clear: boolean }, { readonly entries: LogEntry[] }>(
  'acl log',
  { clear: is.flag },
  {
    entries: listOf(
      fieldsOf<LogEntry>({ ...INCIDENT, count: is.count, username: is.text, client: is.text, ageMs: is.number }),
    ),
  },
);

/** Who this member's clients are, and what becomes of those who are refused. */
export class Access {
  readonly vocabulary: Vocabulary;
  readonly defaultUser: User;
  readonly stored: StoredUsers;
  readonly #services: Services;
  readonly #builtIn: readonly User[];
  readonly #log: IncidentLog;
  readonly #forwarded = new Map<string, Permissions>();

  constructor(services: Services) {
    const { host, member, options, table } = services;
    this.#services = services;
    this.vocabulary = new Vocabulary(table.commands);
    this.#builtIn = builtInUsers(options.passwords, this.vocabulary);
    this.defaultUser = this.#builtIn[0];
    this.stored = new StoredUsers(host, member, this.vocabulary, options.leaderWaitMs, () => this.#expel());
    this.#log = new IncidentLog(host.clock);
    member.peers.serve(LOG, ({ clear }) => {
      if (clear) this.#log.clear();
      return { entries: this.#log.entries() };
    });
  }

  /** Whether a new connection is logged in, because `default` has no password. */
  get isOpen(): boolean {
    return this.#services.options.passwords.default === undefined;
  }

  builtIn(name: string): User | undefined {
    return this.#builtIn.find((user) => user.name === name);
  }

  /** The user as the cluster has it now. Rejects with `ReplyError` if that cannot be known. */
  async find(name: Buffer): Promise<User | undefined> {
    const text = name.toString('latin1', 0, MAX_USER_BYTES + 1);
    const builtIn = this.builtIn(text);
    if (builtIn !== undefined) return builtIn;
    await this.#catchUp();
    return this.stored.get(text);
  }

  /** In the order of their names. Rejects as `find` does. */
  async users(): Promise<User[]> {
    await this.#catchUp();
    return this.#knownUsers().sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Rejects with `ReplyError`, and then leaves the connection as it was. `command` is the name that the client sent. */
  async logIn(session: Session, command: Buffer, name: Buffer, password: Buffer): Promise<void> {
    const hash = hashPassword(password);
    const user = await this.find(name);
    if (user?.accepts(hash) === true) {
      session.user = user;
      session.authenticated = true;
      return;
    }
    const incident = { reason: 'auth', context: 'toplevel', object: command.toString('latin1') } as const;
    this.report(session, incident, user?.name ?? this.#shownName(name));
    throw new ReplyError('WRONGPASS invalid username-password pair or user is disabled.');
  }

  /** Reports a command that the session's user may not run, and returns its error. */
  deny(session: Session, denial: Denial, command: string, args: readonly Buffer[]): ReplyError {
    const context = session.multi === undefined ? 'toplevel' : 'multi';
    session.profile.lastCommand = command;
    this.report(session, { reason: denial.reason, context, object: objectOf(denial, command, args) });
    return denialError(denial, command);
  }

  report(session: Session, incident: Incident, username: string = session.user.name): void {
    this.#services.counters.accessDenials[incident.reason]++;
    this.#log.add(incident, username, describeClient(session).trimEnd());
  }

  /** The logs of all members that can be reached, the newest entry first. With `clear` they are emptied. */
  async gatherLog(clear: boolean): Promise<LogEntry[]> {
    const { peers, id } = this.#services.member;
    const calls = [id, ...peers.linked()].map((member) => peers.call(member, LOG, { clear }).catch(ignoreCallError));
    const entries = (await Promise.all(calls)).flatMap((answer) => answer?.entries ?? []);
    return entries.sort((a, b) => a.ageMs - b.ageMs).slice(0, MAX_LOG_ENTRIES);
  }

  /** The rights that another member has sent with its client's commands. It sends none if it has checked them in full. */
  forwardedPermissions(text: string = EVERYTHING): Permissions {
    let permissions = this.#forwarded.get(text);
    if (permissions === undefined) {
      if (this.#forwarded.size >= MAX_FORWARDED_PERMISSIONS) this.#forwarded.clear();
      permissions = new Permissions(JSON.parse(text) as SelectorRules[], this.vocabulary);
      this.#forwarded.set(text, permissions);
    }
    return permissions;
  }

  async #catchUp(): Promise<void> {
    const unavailability = this.#services.unavailability();
    if (unavailability !== undefined) throw new ReplyError(unavailability);
    if (await this.stored.catchUp()) return;
    throw new ReplyError('TRYAGAIN the users cannot be read, because no leader of shard 0 answers');
  }

  /** A built-in user hides a stored one of its name. */
  #knownUsers(): User[] {
    return [...this.#builtIn, ...this.stored.all().filter(({ name }) => this.builtIn(name) === undefined)];
  }

  /** A name that is nobody's may be a password in the wrong place. */
  #shownName(name: Buffer): string {
    const hash = hashPassword(name);
    const isSecret = this.#knownUsers().some(({ rules }) => isAmong(hash, rules.hashes));
    return isSecret ? '(redacted)' : name.toString('latin1', 0, MAX_LOGGED_BYTES);
  }

  /** Closes the connections whose user is gone, or has lost a channel that they listen to. */
  #expel(): void {
    for (const session of this.#services.sessions.values()) {
      const { user, subscriber } = session;
      const hasLost = (kind: 'channel' | 'pattern' | 'shard'): boolean =>
        subscriber?.names(kind).some((name) => !user.permissions.allowsChannel(name, kind === 'pattern')) === true;
      if (
        user.isGone ||
        (!user.permissions.isUnrestricted && (['channel', 'pattern', 'shard'] as const).some(hasLost))
      ) {
        subscriber?.removeAll();
        session.finish();
      }
    }
  }
}
