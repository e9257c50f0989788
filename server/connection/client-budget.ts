import type { WorkMeter } from '../cluster/memory/work-meter.ts';
import type { Host } from '../host/host.ts';
import { KIB } from '../host/limits.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { ThrottledWarning } from '../host/throttled-warning.ts';

/** A client that holds no more than this is never made to wait for the others. */
export const ALLOWANCE_BYTES = 64 * KIB;
/** The client whose turn it is loses it if it sends less than its allowance in this time. */
const TURN_CHECK_MS = 250;
const PATROL_MS = 1000;

/** One client, as the budget sees it. */
export interface Account {
  /** What it has sent and is not done with. */
  readonly inputBytes: number;
  /** The client for which this is highest is the first to be closed. */
  readonly burden: number;
  /** It may read now, or has lost its turn. */
  onTurn(lost: boolean): void;
  /** Lets go of an empty buffer. */
  trim(): void;
  /** Checks its deadlines. */
  patrol(nowMs: number): void;
  /** Closes it, and so takes it off the budget. */
  evict(error: string): void;
}

/**
 * Bounds the buffers of all clients together.
 *
 * Past half the limit, clients with much to send are read one at a time. To pause them all would be a deadlock, since
 * half a request frees nothing. Past the limit, which takes clients that do not finish or do not read, the worst is closed.
 */
export class ClientBudget {
  readonly meter: WorkMeter;
  readonly limits: SizeLimits;
  usedBytes = 0;
  evictions = 0;
  /** The time of the last tick, which is exact enough here and costs nothing to read. */
  nowMs: number;

  readonly #host: Pick<Host, 'clock' | 'log'>;
  readonly #warning: ThrottledWarning;
  readonly #accounts = new Set<Account>();
  /** Those that wait to be read, in order. `#reader` is not among them. */
  readonly #waiting = new Set<Account>();
  #reader: Account | undefined;
  #readerBytes = 0;
  #readerCheckedMs = 0;
  #patrolledMs: number;
  #shedding = false;

  constructor(host: Pick<Host, 'clock' | 'log'>, meter: WorkMeter) {
    this.#host = host;
    this.#warning = new ThrottledWarning(host, 'closed a client that was past a limit');
    this.meter = meter;
    this.limits = meter.limits;
    this.nowMs = this.#patrolledMs = host.clock.monotonicMs();
  }

  get tight(): boolean {
    return this.usedBytes > this.limits.clientBytes / 2;
  }

  get waitingClients(): number {
    return this.#waiting.size;
  }

  open(account: Account): void {
    this.#accounts.add(account);
  }

  close(account: Account, heldBytes: number): void {
    this.#accounts.delete(account);
    this.usedBytes -= heldBytes;
    this.leaveLine(account);
  }

  noteClosed(address: string, reason: string): void {
    this.#warning.report(address, reason);
  }

  /** It may close any client, the caller included. */
  change(byBytes: number): void {
    this.usedBytes += byBytes;
    if (this.usedBytes > this.limits.clientBytes) this.#shed(this.limits.clientBytes);
  }

  /** Whether it is this client's turn to be read. If not, `onTurn` follows when it is. */
  joinLine(account: Account): boolean {
    if (this.#reader === undefined) this.#giveTurn(account);
    else if (this.#reader !== account) this.#waiting.add(account);
    return this.#reader === account;
  }

  leaveLine(account: Account): void {
    this.#waiting.delete(account);
    if (this.#reader !== account) return;
    const [next] = this.#waiting as Iterable<Account | undefined>;
    this.#giveTurn(next);
    next?.onTurn(false);
  }

  tick(): void {
    const nowMs = (this.nowMs = this.#host.clock.monotonicMs());
    // When the process is out of memory whatever the count says, clients have to do with less.
    if (this.meter.collector.exhausted) this.#shed(this.limits.clientBytes / 8);
    if (!this.tight) for (const account of [...this.#waiting]) account.onTurn(false);
    const reader = this.#reader;
    if (reader !== undefined && nowMs - this.#readerCheckedMs >= TURN_CHECK_MS) {
      if (reader.inputBytes - this.#readerBytes < ALLOWANCE_BYTES) reader.onTurn(true);
      else this.#giveTurn(reader);
    }
    if (nowMs - this.#patrolledMs < PATROL_MS) return;
    this.#patrolledMs = nowMs;
    for (const account of this.#accounts) {
      if (this.tight) account.trim();
      account.patrol(nowMs);
    }
  }

  #giveTurn(account: Account | undefined): void {
    if (account !== undefined) this.#waiting.delete(account);
    this.#reader = account;
    this.#readerBytes = account?.inputBytes ?? 0;
    this.#readerCheckedMs = this.nowMs;
  }

  #shed(targetBytes: number): void {
    if (this.#shedding || this.usedBytes <= targetBytes) return;
    this.#shedding = true;
    for (const account of this.#accounts) account.trim();
    // It goes a little further than it must, so that the next byte does not start it again.
    const enoughBytes = targetBytes - targetBytes / 16;
    const worstFirst = this.usedBytes <= enoughBytes ? [] : [...this.#accounts].sort((a, b) => b.burden - a.burden);
    for (const account of worstFirst) {
      if (this.usedBytes <= enoughBytes) break;
      this.evictions++;
      account.evict(`OOM all clients together may hold ${targetBytes} bytes, and this one was closed to make room`);
    }
    this.#shedding = false;
  }
}
