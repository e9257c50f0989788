/**
 * Receipts tell a member what became of a write that it forwarded to a leader that then died. The leader stores the
 * reply together with the write, so the next leader has both or neither. docs/formats/cluster.md describes the records.
 */
import { ABSENT, NEVER, type Records, VALUE_KIND } from '../bitcask/records.ts';
import { MIB } from '../host/limits.ts';
import type { Claims } from './commit/claims.ts';
import type { Executor, ExecutorParts } from './executor.ts';
import { CLUSTER_SPACE, type Upkeep } from './scope.ts';

const RECEIPT = 'receipt:';
const FIRST_KEY = Buffer.from(RECEIPT);
const END_KEY = Buffer.from('receipt;');
/** The highest `index` of any receipt that has been deleted. */
const PURGED = Buffer.from('purged');

/** A value is three 48-bit numbers and a database, then the reply. */
const NUMBER_BYTES = 6;
const [SERIAL_AT, INDEX_AT, TIME_AT, DB_AT, REPLY_AT] = [0, 6, 12, 18, 19];

/** A longer reply is not stored, so its command stays uncertain. */
const MAX_REPLY_BYTES = MIB;
/** Only progress rests on this: a receipt that has gone too early makes its command uncertain. */
const KEPT_MS = 30_000;
const PURGE_SLICE = 64;
const PURGE_SLICE_MS = 100;

/** What a forwarded job carries. It runs only in this term of this shard, which is where its receipt goes. */
export interface Ticket {
  readonly shard: number;
  readonly term: number;
  /** Each job of a book replaces the receipt of the last. After a lost call, which may yet run, a book is not reused. */
  readonly book: string;
  readonly serial: number;
  /** How far the forwarder's replica was, which dates the ticket without a clock. */
  readonly index: number;
}

export interface Receipt {
  /** The database that the job left selected. */
  readonly db: number;
  readonly reply: Buffer;
}

/** `never`: the job has not taken effect, and cannot any more. */
export type Fate = Receipt | 'never' | 'unknown';

export class Receipts {
  readonly #parts: ExecutorParts;
  readonly #executor: Executor;
  #serial = 0;

  constructor(parts: ExecutorParts, executor: Executor) {
    this.#parts = parts;
    this.#executor = executor;
  }

  issue(shard: number, book: string | undefined): Ticket {
    const { term, appliedIndex: index } = this.#parts.routing.shards[shard];
    const serial = ++this.#serial;
    return { shard, term, book: book ?? `${this.#parts.incarnation}.${serial}`, serial, index };
  }

  /** Whether this member may run the job. */
  honours({ shard, term }: Ticket): boolean {
    const replica = this.#parts.routing.shards[shard];
    return replica.leading && replica.term === term;
  }

  declare({ shard, book }: Ticket, claims: Claims): void {
    claims.add(shard, RECEIPT + book);
  }

  /** Ends the attempt at an honoured job. One that changed nothing needs no receipt, since it can just as well run again. */
  write(ticket: Ticket, { db, reply }: Receipt): void {
    const { attempt } = this.#parts;
    if (!attempt.wrote() && attempt.outbox === undefined) return;
    const value = Buffer.allocUnsafe(REPLY_AT + (reply.length > MAX_REPLY_BYTES ? 0 : reply.length));
    value.writeUIntLE(ticket.serial, SERIAL_AT, NUMBER_BYTES);
    value.writeUIntLE(ticket.index, INDEX_AT, NUMBER_BYTES);
    value.writeUIntLE(Math.floor(attempt.nowMs), TIME_AT, NUMBER_BYTES);
    value[DB_AT] = db;
    reply.copy(value, REPLY_AT);
    // The lock on its name keeps an intent that is applied late from covering a newer receipt.
    const key = Buffer.from(RECEIPT + ticket.book);
    attempt.recordsNamed(ticket.shard, key).put(CLUSTER_SPACE, key, VALUE_KIND, value, NEVER);
  }

  /** After the call that carried `ticket` was lost. It waits for a leader as long as a command does. */
  async fateOf(ticket: Ticket): Promise<Fate> {
    const { host, routing, leaderWaitMs } = this.#parts;
    const deadlineMs = host.clock.monotonicMs() + leaderWaitMs;
    const hasLeader = (): boolean => routing.leaderOf(ticket.shard) !== undefined;
    const termIsOver = (): boolean => hasLeader() && routing.shards[ticket.shard].term > ticket.term;
    while (await routing.changed.until(hasLeader, deadlineMs - host.clock.monotonicMs())) {
      // While its term lasts, a job without a receipt may still be on its way.
      const isFinal = termIsOver();
      const fate = await this.#read(ticket);
      if (fate !== undefined && (fate !== 'never' || isFinal)) return fate;
      if ((fate === 'never' && hasLeader() && !termIsOver()) || host.clock.monotonicMs() >= deadlineMs) break;
      await routing.changed.next();
    }
    return 'unknown';
  }

  /** Reads the leader's newest state. Undefined if that fails. */
  #read(ticket: Ticket): Promise<Fate | undefined> {
    const key = Buffer.from(RECEIPT + ticket.book);
    let fate: Fate | undefined;
    return new Promise((resolve) => {
      void this.#executor.execute({
        stale: false,
        mayGrow: false,
        cancelled: false,
        declare: (claims) => this.declare(ticket, claims),
        run: () => (fate = fateIn(this.#parts.attempt.recordsNamed(ticket.shard, key), key, ticket)),
        undo: () => (fate = undefined),
        done: (hold) => hold.wait({ onSettled: (outcome) => resolve(outcome === 'committed' ? fate : undefined) }),
        fail: () => resolve(undefined),
      });
    });
  }
}

function fateIn(records: Records, key: Buffer, { serial, index }: Ticket): Fate {
  const ref = records.find(CLUSTER_SPACE, key);
  const value = ref === ABSENT ? undefined : records.valueOf(ref);
  if (value?.readUIntLE(SERIAL_AT, NUMBER_BYTES) !== serial) return purgedIndex(records) < index ? 'never' : 'unknown';
  return value.length === REPLY_AT ? 'unknown' : { db: value[DB_AT], reply: value.subarray(REPLY_AT) };
}

function purgedIndex(records: Records): number {
  const ref = records.find(CLUSTER_SPACE, PURGED);
  return ref === ABSENT ? -1 : records.valueOf(ref).readUIntLE(0, NUMBER_BYTES);
}

/** Deletes the old receipts among a few, which change with the time. Returns whether there may be many more. */
export function purgeReceipts(upkeep: Upkeep): boolean {
  const { records, nowMs } = upkeep;
  const first = records.rank(CLUSTER_SPACE, FIRST_KEY);
  const count = records.rank(CLUSTER_SPACE, END_KEY) - first;
  if (count === 0) return false;
  const start = (Math.floor(nowMs / PURGE_SLICE_MS) * PURGE_SLICE) % count;
  const old: Buffer[] = [];
  let purged = purgedIndex(records);
  for (let i = 0; i < Math.min(count, PURGE_SLICE); i++) {
    const ref = records.at(CLUSTER_SPACE, first + ((start + i) % count));
    const [key, value] = [records.keyOf(ref), records.valueOf(ref)];
    if (Math.abs(nowMs - value.readUIntLE(TIME_AT, NUMBER_BYTES)) < KEPT_MS || upkeep.isLocked(key)) continue;
    old.push(key);
    purged = Math.max(purged, value.readUIntLE(INDEX_AT, NUMBER_BYTES));
  }
  if (old.length === 0) return false;
  const mark = Buffer.alloc(NUMBER_BYTES);
  mark.writeUIntLE(purged, 0, NUMBER_BYTES);
  records.put(CLUSTER_SPACE, PURGED, VALUE_KIND, mark, NEVER);
  for (const key of old) records.delete(CLUSTER_SPACE, key);
  return old.length > PURGE_SLICE / 4;
}
