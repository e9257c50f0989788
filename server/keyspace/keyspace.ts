import { ABSENT, NEVER } from '../bitcask/records.ts';
import type { Records, Ref } from '../bitcask/records.ts';
import type { Scope } from '../cluster/scope.ts';
import type { Caller } from './caller.ts';
import { Collection } from './collection.ts';
import { databaseSpaces } from './databases.ts';
import { Entry } from './entry.ts';
import { discardKey } from './garbage.ts';
import { isExpiryHeld } from './import-state.ts';
import type { CollectionType, KeyType } from './layout.ts';
import { Notifications } from './notifications.ts';
import type { EventClass } from './notifications.ts';

/** What a blocking command that found nothing waits for. */
export interface Blocked {
  readonly keys: readonly Buffer[];
  /** 0 is for ever. */
  readonly timeoutMs: number;
  /** What to run when a key changes, if not the same arguments. */
  readonly retryArgs: readonly Buffer[] | undefined;
}

/** Counted on the member that runs the command, once for each attempt. */
export interface KeyspaceCounters {
  hits: number;
  misses: number;
  expiredKeys: number;
}

/**
 * The databases as a command sees them. One object serves all the attempts of a member.
 *
 * The `read` methods count a hit or a miss, and the `write` methods do not. Otherwise they are the same: neither
 * creates a key, and both delete one that they find expired.
 */
export class Keyspace {
  readonly scope: Scope;
  readonly notifications: Notifications;
  readonly counters: KeyspaceCounters = { hits: 0, misses: 0, expiredKeys: 0 };
  /** The selected database. */
  db = 0;
  /** False in a transaction or a script, where a blocking command times out at once. */
  canBlock = false;
  /** True when a blocking command runs for the last time, because its wait is over. It cannot block then either. */
  hasTimedOut = false;
  blocked: Blocked | undefined;
  /** Undefined for the server's own work, which may do anything. */
  caller: Caller | undefined;
  /** How many attempts have begun. */
  attempts = 0;

  constructor(scope: Scope) {
    this.scope = scope;
    this.notifications = new Notifications(scope);
  }

  /** Starts an attempt. */
  begin(db: number, canBlock: boolean, hasTimedOut = false, caller?: Caller): void {
    this.attempts++;
    this.caller = caller;
    this.db = db;
    this.canBlock = canBlock && !hasTimedOut;
    this.hasTimedOut = hasTimedOut;
    this.blocked = undefined;
  }

  get nowMs(): number {
    return this.scope.nowMs;
  }

  /** Says that the reply, which is that of a timeout, should wait for a change to one of `keys`. */
  wouldBlock(keys: readonly Buffer[], timeoutMs: number, retryArgs?: readonly Buffer[]): void {
    if (this.canBlock) this.blocked = { keys, timeoutMs, retryArgs };
  }

  notify(eventClass: EventClass, event: string, key: Buffer, db: number = this.db): void {
    this.notifications.send(this.scope, eventClass, event, key, db);
  }

  /** With `type`, throws WRONGTYPE for a key of another. */
  read(key: Buffer, type?: KeyType): Entry {
    return this.#open(key, this.db, type, true);
  }

  write(key: Buffer, type?: KeyType, db: number = this.db): Entry {
    return this.#open(key, db, type, false);
  }

  readCollection(key: Buffer, type: CollectionType): Collection {
    return new Collection(this.read(key, type), type, false);
  }

  writeCollection(key: Buffer, type: CollectionType): Collection {
    return new Collection(this.write(key, type), type, false);
  }

  /** An empty collection which, when finished, replaces whatever `key` holds, and its expiry. Read the sources first. */
  replaceCollection(key: Buffer, type: CollectionType): Collection {
    return new Collection(this.write(key), type, true);
  }

  isExpired(records: Records, ref: Ref): boolean {
    const expiryMs = records.expiryOf(ref);
    return expiryMs !== NEVER && expiryMs < this.scope.nowMs && !isExpiryHeld(records, this.scope.nowMs);
  }

  #open(key: Buffer, db: number, type: KeyType | undefined, isRead: boolean): Entry {
    const records = this.scope.recordsFor(key);
    const space = databaseSpaces(records)[db];
    let ref = records.find(space, key);
    if (ref !== ABSENT && this.isExpired(records, ref)) {
      ref = ABSENT;
      // The reply waits for this delete to commit, so a leader with a slower clock cannot bring the key back.
      if (!this.scope.stale) {
        discardKey(records, space, key);
        this.counters.expiredKeys++;
        this.notify('expired', 'expired', key, db);
      }
    }
    const entry = new Entry(this, records, space, db, key, ref);
    if (ref !== ABSENT) {
      if (isRead) this.counters.hits++;
      if (type !== undefined) entry.expect(type).value(ref);
    } else if (isRead) {
      this.counters.misses++;
      this.notify('miss', 'keymiss', key, db);
    }
    return entry;
  }
}
