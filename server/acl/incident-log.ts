import { is, type Shape } from '../cluster/peers/shape.ts';
import type { Clock } from '../host/clock.ts';
import { KIB } from '../host/limits.ts';

/** Of a key, a channel or a name. */
export const MAX_LOGGED_BYTES = KIB;

/** These three are Redis's figures. An incident is counted in a like one among the newest, if that is recent. */
export const MAX_LOG_ENTRIES = 128;
const GROUPED_ENTRIES = 10;
const GROUPED_MS = 60_000;

/** A refused login or command. */
export interface Incident {
  readonly reason: 'auth' | 'command' | 'key' | 'channel';
  readonly context: 'toplevel' | 'multi' | 'lua';
  readonly object: string;
}

export const INCIDENT: Shape<Incident> = { reason: is.text, context: is.text, object: is.text };

export interface LogEntry extends Incident {
  readonly count: number;
  readonly username: string;
  readonly client: string;
  readonly ageMs: number;
}

/** The incidents of this member's clients, for ACL LOG. */
export class IncidentLog {
  readonly #clock: Clock;
  /** The newest first. */
  readonly #entries: (Omit<LogEntry, 'ageMs'> & { readonly atMs: number })[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add({ reason, context, object }: Incident, username: string, client: string): void {
    const atMs = this.#clock.monotonicMs();
    const like = this.#entries
      .slice(0, GROUPED_ENTRIES)
      .findIndex(
        (entry) =>
          entry.reason === reason &&
          entry.context === context &&
          entry.object === object &&
          entry.username === username &&
          atMs - entry.atMs <= GROUPED_MS,
      );
    const count = 1 + (like < 0 ? 0 : this.#entries.splice(like, 1)[0].count);
    const length = this.#entries.unshift({ reason, context, object, count, username, client, atMs });
    if (length > MAX_LOG_ENTRIES) this.#entries.pop();
  }

  entries(): LogEntry[] {
    const nowMs = this.#clock.monotonicMs();
    return this.#entries.map(({ atMs, ...entry }) => ({ ...entry, ageMs: nowMs - atMs }));
  }

  clear(): void {
    this.#entries.length = 0;
  }
}
