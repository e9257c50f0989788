import type { Services } from './services.ts';

const RATE_WINDOW_MS = 1000;

/** Totals that only grow, by the names that INFO gives them. */
type Totals = Record<string, number>;

export interface CommandStatistics {
  readonly name: string;
  /** Sent by this member's clients. */
  readonly calls: number;
  /** Timed on this member, whoever's client sent them. */
  readonly runs: number;
  readonly spentMs: number;
}

/** The member's counters as INFO shows them. `CONFIG RESETSTAT` moves a baseline, so metrics never go back. */
export class Statistics {
  readonly startedMs: number;
  /** Over the last second or so. */
  commandsPerSecond = 0;
  readonly #services: Services;
  #baseline: Totals = {};
  #commandBaselines = new Map<string, CommandStatistics>();
  #sampledMs: number;
  #sampledCommands = 0;

  constructor(services: Services) {
    this.#services = services;
    this.startedMs = this.#sampledMs = services.host.clock.monotonicMs();
  }

  tick(): void {
    const { host, counters } = this.#services;
    const elapsedMs = host.clock.monotonicMs() - this.#sampledMs;
    if (elapsedMs < RATE_WINDOW_MS) return;
    this.commandsPerSecond = Math.round(((counters.commands - this.#sampledCommands) * 1000) / elapsedMs);
    this.#sampledMs += elapsedMs;
    this.#sampledCommands = counters.commands;
  }

  totals(): Totals {
    const totals = Object.entries(this.#totalsSinceStart());
    return Object.fromEntries(totals.map(([name, total]) => [name, total - (this.#baseline[name] ?? 0)]));
  }

  /** Of the commands that have been used. */
  commands(): CommandStatistics[] {
    return this.#commandsSinceStart()
      .map((now) => {
        const { calls = 0, runs = 0, spentMs = 0 } = this.#commandBaselines.get(now.name) ?? {};
        return { name: now.name, calls: now.calls - calls, runs: now.runs - runs, spentMs: now.spentMs - spentMs };
      })
      .filter(({ calls, runs }) => calls + runs > 0);
  }

  reset(): void {
    this.#baseline = this.#totalsSinceStart();
    this.#commandBaselines = new Map(this.#commandsSinceStart().map((command) => [command.name, command]));
  }

  #totalsSinceStart(): Totals {
    const { counters, keyspace, clientBudget } = this.#services;
    return {
      total_connections_received: counters.connections - counters.rejectedConnections,
      total_commands_processed: counters.commands,
      total_commands_forwarded: counters.forwardedCommands,
      total_net_input_bytes: counters.receivedBytes,
      total_net_output_bytes: counters.sentBytes,
      rejected_connections: counters.rejectedConnections,
      evicted_clients: clientBudget.evictions,
      expired_keys: keyspace.counters.expiredKeys,
      keyspace_hits: keyspace.counters.hits,
      keyspace_misses: keyspace.counters.misses,
    };
  }

  #commandsSinceStart(): CommandStatistics[] {
    return this.#services.table.commands
      .flatMap((command) => [command, ...command.subcommands])
      .map(({ name, calls, runs, spentMs }) => ({ name, calls, runs, spentMs }));
  }
}
