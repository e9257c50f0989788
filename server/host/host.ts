import type { Clock } from './clock.ts';
import type { Disk } from './disk.ts';
import type { Memory } from './memory.ts';
import type { Network } from './network.ts';
import type { Random } from './random.ts';

/** Structured logging. Never pass it keys, values or passwords. */
export interface Log {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** All that a member takes from the world. It is passed in, so that a whole cluster can run from one seed. */
export interface Host {
  readonly clock: Clock;
  readonly disk: Disk;
  readonly network: Network;
  readonly memory: Memory;
  readonly random: Random;
  readonly log: Log;
  /** Ends the process at once, after a fault that makes going on unsafe, such as a failed sync. */
  halt(cause: unknown): void;
}
