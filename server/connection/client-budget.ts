import type { WorkMeter } from '../cluster/memory/work-meter.ts';
import type { Host } from '../host/host.ts';
import { KIB } from '../host/limits.ts';
import type { SizeLimits } from '../host/memory-plan.ts';
import { ThrottledWarning } from '../host/throttled-warning.ts';

/** A client that holds no more than this holds little. */
export const ALLOWANCE_BYTES = 64 * KIB;
/**
 * The client whose turn it is loses it if it sends less than its allowance in this many ticks. By the clock it would also
 * lose it whenever this process was kept from running.
 */
const TURN_CHECK_TICKS = 5;
/** Once its request is whole, it keeps the turn until that has run, or for this long. */
const TURN_WAIT_TICKS = 100;
const PATROL_MS = 1000;
/** Large replies are not held back for a client that has read nothing for this long, nor once none has for this long. */
const HOPELESS_CLIENT_MS = 10_000;
const HOPELESS_CROWD_MS = 2000;

/** One client, as the budget sees it. */
export interface Account {
  /** What it has sent and is not done with. */
  readonly inputBytes: number;
  /** Its replies that have not left. */
  readonly outputBytes: number;
  /** When it last held little, or gave something back. */
  readonly relievedMs: number;
  /** Whether it has a whole request that waits for the server. */
  readonly awaitsServer: boolean;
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
 * Past a quarter of the limit, clients with much to send are read one at a time. To pause them all would be a deadlock, since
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
  #readerTicks = 0;
  #patrolledMs: number;
  /** When replies were last seen to leave, or not to be backed up. */
  #flowedMs = 0;
  #shedding = false;

  constructor(host: Pick<Host, 'clock' | 'log'>, meter: WorkMeter) {
    this.#host = host;
    this.#warning = new ThrottledWarning(host, 'closed a client that was past a limit');
    this.meter = meter;
    this.limits = meter.limits;
    this.nowMs = this.#patrolledMs = host.clock.monotonicMs();
  }

  get tight(): boolean {
    return this.usedBytes > this.limits.clientBytes / 4;
  }

  /** Whether many replies wait for clients that may yet read them. Call it at each tick. */
  isBackedUp(): boolean {
    let outputBytes = 0;
    for (const account of this.tight ? this.#accounts : []) {
      if (account.outputBytes > ALLOWANCE_BYTES && this.nowMs - account.relievedMs < HOPELESS_CLIENT_MS) {
        outputBytes += account.outputBytes;
      }
    }
    if (outputBytes > this.limits.clientBytes / 4) return this.nowMs - this.#flowedMs < HOPELESS_CROWD_MS;
    this.#flowedMs = this.nowMs;
    return false;
  }

  /** A client has taken a large write. */
  noteFlow(): void {
    this.#flowedMs = this.nowMs;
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
    // Short arguments take many times their length, and leave as much garbage.
    if (byBytes > ALLOWANCE_BYTES) this.meter.collector.note(byBytes);
    if (this.usedBytes > this.limits.clientBytes) this.#shed(this.limits.clientBytes);
  }

  /** Whether it is this client's turn to be read. If not, `onTurn` follows when it is. */
  joinLine(account: Account): boolean {
    if (this.#reader === undefined) this.#giveTurn(account);
    else if (this.#reader !== account) this.#waiting.add(account);
    return this.#reader === account;
  }

  hasTurn(account: Account): boolean {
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
    if (reader !== undefined && ++this.#readerTicks >= (reader.awaitsServer ? TURN_WAIT_TICKS : TURN_CHECK_TICKS)) {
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
    this.#readerTicks = 0;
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
