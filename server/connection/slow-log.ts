const MAX_KEPT_ARGUMENTS = 32;
const MAX_KEPT_ARGUMENT_BYTES = 128;

export interface SlowCommand {
  readonly id: number;
  readonly atMs: number;
  readonly durationUs: number;
  /** As Latin-1, and shortened as Redis shortens them. */
  readonly args: string[];
  readonly address: string;
  readonly name: string;
}

/** The data commands that ran longest on this member. None of them takes a password. */
export class SlowLog {
  /** A negative one turns the log off, and the timing of commands with it. */
  thresholdUs = 10_000;
  /** The oldest first. */
  readonly entries: SlowCommand[] = [];
  #maxEntries = 128;
  #nextId = 0;

  get maxEntries(): number {
    return this.#maxEntries;
  }

  set maxEntries(maxEntries: number) {
    this.#maxEntries = maxEntries;
    this.entries.splice(0, this.entries.length - maxEntries);
  }

  add(args: readonly Buffer[], details: Omit<SlowCommand, 'id' | 'args'>): void {
    const keptCount = args.length > MAX_KEPT_ARGUMENTS ? MAX_KEPT_ARGUMENTS - 1 : args.length;
    const kept = args.slice(0, keptCount).map(shorten);
    if (keptCount < args.length) kept.push(`... (${args.length - keptCount} more arguments)`);
    if (this.entries.push({ id: this.#nextId++, args: kept, ...details }) > this.#maxEntries) this.entries.shift();
  }
}

function shorten(arg: Buffer): string {
  const text = arg.toString('latin1', 0, MAX_KEPT_ARGUMENT_BYTES);
  return text.length === arg.length ? text : `${text}... (${arg.length - text.length} more bytes)`;
}
