import { assert } from '../host/assert.ts';
import { decodeConfiguration, weightOf } from './entry.ts';
import type { Configuration, Entry, HardState, IndexedConfiguration, LogPosition, SnapshotPoint } from './entry.ts';

/** What a shard's state file holds. */
export interface ShardState {
  /** Rises whenever the log is emptied. Records of another generation are void. */
  readonly generation: number;
  /** The last entry that is no longer in the log. */
  readonly base: LogPosition;
  /** Records in files with a lower number are void. */
  readonly firstFile: number;
  /** The one that holds at `base`, and each later one. */
  readonly configurations: readonly IndexedConfiguration[];
  /** The last snapshot whose installation began. */
  readonly snapshot: SnapshotPoint | null;
}

export const BLANK_HARD_STATE: HardState = { term: 0, vote: null, loss: 'none', incarnation: 0 };
export const BLANK_SHARD_STATE: ShardState = {
  generation: 0,
  base: { index: 0, term: 0 },
  firstFile: 0,
  configurations: [{ index: 0, members: [] }],
  snapshot: null,
};

/** The shared files, as one shard sees them. */
export interface Journal {
  /** There is something for `takeChanges`. */
  changed(log: ShardLog): void;
  read(address: number): Entry;
}

export interface Changes {
  readonly log: ShardLog;
  readonly generation: number;
  readonly entries: readonly Entry[];
  /** The hard state or the shard's state must be saved before the entries, and all of it synced in every mode. */
  readonly stateChanged: boolean;
}

const UNWRITTEN = -1;

/**
 * One group's log. A change shows at once and does no I/O; the `Wal` takes it later, and reports when it is durable.
 * Each change raises `writeMark`, and is durable once `syncedMark` has reached that value.
 */
export class ShardLog {
  readonly shard: number;
  readonly #journal: Journal;
  #hardState: HardState;
  #state: ShardState;
  /** As the state file had them at the start. Unlike those in the log, they outlive damage to it. */
  readonly #savedConfigurations: readonly IndexedConfiguration[];
  /** Where each term starts. The first run holds at the base. */
  #runs: LogPosition[];
  /** Where each entry after the base is in the journal. */
  #addresses: number[] = [];
  /** The newest entries, from `#cacheStart` on. Every entry that is not yet synced is among them. */
  #cache: (Entry | undefined)[] = [];
  #cacheStart = 0;
  #cachedBytes = 0;
  #untakenBytes = 0;

  #reconciled = false;
  #writeMark = 0;
  #takenMark = 0;
  #syncedMark = 0;
  #stateMark = 0;
  #takenIndex: number;
  #syncedIndex: number;
  #checkpointIndex = 0;
  #retainedIndex = Infinity;

  constructor(shard: number, journal: Journal, hardState: HardState, state: ShardState) {
    this.shard = shard;
    this.#journal = journal;
    this.#hardState = hardState;
    this.#savedConfigurations = state.configurations;
    this.#state = { ...state, configurations: state.configurations.slice(0, 1) };
    this.#runs = [state.base];
    this.#takenIndex = this.#syncedIndex = state.base.index;
  }

  get hardState(): HardState {
    return this.#hardState;
  }

  get state(): ShardState {
    return this.#state;
  }

  get baseIndex(): number {
    return this.#state.base.index;
  }

  get lastIndex(): number {
    return this.#state.base.index + this.#addresses.length;
  }

  get lastTerm(): number {
    return this.#runs[this.#runs.length - 1].term;
  }

  get syncedIndex(): number {
    return this.#syncedIndex;
  }

  get writeMark(): number {
    return this.#writeMark;
  }

  get syncedMark(): number {
    return this.#syncedMark;
  }

  /** Whether the term, the vote and the configurations are durable as they stand. */
  get stateSynced(): boolean {
    return this.#syncedMark >= this.#stateMark;
  }

  /**
   * How far the store may go. It may run ahead of the synced log, but not past a change of configuration: the store
   * does not record those, so `reconcile` has to find them in the state file.
   */
  get applicableIndex(): number {
    return this.stateSynced ? this.lastIndex : this.#syncedIndex;
  }

  /** The newest, committed or not. */
  get configuration(): IndexedConfiguration {
    const { configurations } = this.#state;
    return configurations[configurations.length - 1];
  }

  configurationAt(index: number): Configuration {
    assert(index >= this.baseIndex, 'a configuration is asked for within the log');
    return holdingAt(this.#state.configurations, index).members;
  }

  /** Undefined before the base and after the last entry. */
  termAt(index: number): number | undefined {
    return index < this.baseIndex || index > this.lastIndex ? undefined : holdingAt(this.#runs, index).term;
  }

  /** The last index, up to `limit`, whose term is at most `term`. Below the base if the log has none. */
  lastIndexUpTo(limit: number, term: number): number {
    const later = this.#runs.find((run) => run.term > term);
    return Math.min(limit, later === undefined ? this.lastIndex : later.index - 1);
  }

  /** The entries from `first` to `last`, ending early with the one that reaches `maxBytes`. */
  entries(first: number, last: number, maxBytes: number): Entry[] {
    assert(first > this.baseIndex && last <= this.lastIndex, 'entries are read within the log');
    const entries: Entry[] = [];
    const slotOffset = this.#cache.length - 1 - this.lastIndex;
    for (let index = first, sizeBytes = 0; index <= last && sizeBytes < maxBytes; index++) {
      const cached = index + slotOffset >= 0 ? this.#cache[index + slotOffset] : undefined;
      const entry = cached ?? this.#journal.read(this.#addresses[index - this.baseIndex - 1]);
      entries.push(entry);
      sizeBytes += weightOf(entry);
    }
    return entries;
  }

  saveHardState(change: Partial<HardState>): void {
    this.#hardState = { ...this.#hardState, ...change };
    this.#changed(true);
  }

  /** Replaces whatever the log holds from the entry's index on. */
  append(entry: Entry): void {
    assert(this.#reconciled, 'a log is reconciled before it is written');
    const before = this.#state;
    this.#place(entry, UNWRITTEN);
    this.#cache.push(entry);
    this.#cachedBytes += weightOf(entry);
    this.#untakenBytes += weightOf(entry);
    this.#changed(this.#state !== before);
  }

  /** Notes a snapshot that is about to replace the store, so that `reconcile` knows it after a crash. */
  expectSnapshot(snapshot: SnapshotPoint): void {
    this.#state = { ...this.#state, snapshot };
    this.#checkpointIndex = Math.min(this.#checkpointIndex, snapshot.index);
    this.#changed(true);
  }

  /** Makes the log continue from `point`. A log that holds that entry is kept, since it may have acknowledged more. */
  continueFrom(point: SnapshotPoint): void {
    if (this.termAt(point.index) === point.term) return;
    const base = { index: point.index, term: point.term };
    const configurations = [{ index: point.index, members: point.configuration }];
    this.#truncate(this.baseIndex);
    this.#state = { ...this.#state, generation: this.#state.generation + 1, base, configurations };
    this.#runs = [base];
    this.#takenIndex = this.#syncedIndex = 0;
    this.#changed(true);
  }

  /**
   * Joins the log to the store after a start; call it once, before anything else. After `ready` the log continues from
   * `applied`. `needs-snapshot` means that the store lacks entries which the log no longer has.
   */
  reconcile(applied: LogPosition): 'ready' | 'needs-snapshot' {
    this.#reconciled = true;
    const { snapshot } = this.#state;
    const installed = snapshot?.index === applied.index && snapshot.term === applied.term;
    const usable = applied.index >= this.baseIndex;
    if (usable) {
      const configuration = installed
        ? snapshot.configuration
        : holdingAt(this.#savedConfigurations, applied.index).members;
      this.continueFrom({ index: applied.index, term: applied.term, configuration });
    }
    if (this.lastTerm > this.#hardState.term) this.saveHardState({ term: this.lastTerm, vote: null });
    // The state file is written before the entries, so it may name a configuration that never reached the log.
    if (JSON.stringify(this.#state.configurations) !== JSON.stringify(this.#savedConfigurations)) this.#changed(true);
    return usable ? 'ready' : 'needs-snapshot';
  }

  /** The store holds everything up to `index` durably, so the log need not. */
  checkpointed(index: number): void {
    this.#checkpointIndex = index;
  }

  /** Followers still need the entries after `index`. They are kept as long as the size of the journal allows. */
  retainAfter(index: number): void {
    this.#retainedIndex = index;
  }

  /** Lets go of the copies in memory of synced entries up to `index`, until only `keepBytes` are left. */
  evict(index: number, keepBytes = 0): void {
    const last = Math.min(index, this.#syncedIndex);
    for (; this.#cachedBytes > keepBytes; this.#cache[this.#cacheStart++] = undefined) {
      const entry = this.#cache[this.#cacheStart];
      if (entry === undefined || entry.index > last) break;
      this.#cachedBytes -= weightOf(entry);
    }
    if (this.#cacheStart * 2 > this.#cache.length) {
      this.#cache = this.#cache.slice(this.#cacheStart);
      this.#cacheStart = 0;
    }
  }

  // The rest is for the Wal.

  get reconciled(): boolean {
    return this.#reconciled;
  }

  get cachedBytes(): number {
    return this.#cachedBytes;
  }

  get checkpointIndex(): number {
    return this.#checkpointIndex;
  }

  get retainedIndex(): number {
    return this.#retainedIndex;
  }

  /** The weight of what has been appended and not yet taken. */
  get untakenBytes(): number {
    return this.#untakenBytes;
  }

  /** Takes in a record found at the start. One that does not join on was replaced, along with its trimmed forerunner. */
  replay(entry: Entry, address: number): void {
    if (entry.index <= this.baseIndex || entry.index > this.lastIndex + 1) return;
    this.#place(entry, address);
    this.#takenIndex = this.#syncedIndex = entry.index;
  }

  /** Each call is followed by `written` for each entry and then by `synced`, before the next. */
  takeChanges(): Changes {
    const entries = this.entries(Math.max(this.#takenIndex, this.baseIndex) + 1, this.lastIndex, Infinity);
    const stateChanged = this.#stateMark > this.#takenMark;
    this.#takenIndex = this.lastIndex;
    this.#takenMark = this.#writeMark;
    this.#untakenBytes = 0;
    return { log: this, generation: this.#state.generation, entries, stateChanged };
  }

  written(index: number, address: number): void {
    if (index <= this.#takenIndex) this.#addresses[index - this.baseIndex - 1] = address;
  }

  synced(): void {
    this.#syncedIndex = this.#takenIndex;
    this.#syncedMark = this.#takenMark;
  }

  /** The last entry that lies before `address` in the journal, or the base if none does. */
  lastIndexBefore(address: number): number {
    let low = 0;
    for (let high = this.#addresses.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.#addresses[middle] !== UNWRITTEN && this.#addresses[middle] < address) low = middle + 1;
      else high = middle;
    }
    return this.baseIndex + low;
  }

  /** Drops the entries up to `index`, which are synced, and are all that the files before `firstFile` hold. */
  trim(index: number, firstFile: number): void {
    if (index <= this.baseIndex) return;
    this.evict(index);
    this.#addresses.splice(0, index - this.baseIndex);
    const base = { index, term: holdingAt(this.#runs, index).term };
    const { configurations } = this.#state;
    const first = configurations.indexOf(holdingAt(configurations, index));
    this.#runs = [base, ...this.#runs.filter((run) => run.index > index)];
    this.#state = { ...this.#state, base, firstFile, configurations: configurations.slice(first) };
  }

  #place(entry: Entry, address: number): void {
    assert(entry.index > this.baseIndex && entry.index <= this.lastIndex + 1, 'an entry joins on to the log');
    if (entry.index <= this.lastIndex) this.#truncate(entry.index - 1);
    if (entry.term !== this.lastTerm) this.#runs.push({ index: entry.index, term: entry.term });
    this.#addresses.push(address);
    if (entry.kind === 'configuration') {
      const added = { index: entry.index, members: decodeConfiguration(entry.data) };
      this.#state = { ...this.#state, configurations: [...this.#state.configurations, added] };
    }
  }

  #truncate(lastIndex: number): void {
    for (let count = this.lastIndex - lastIndex; count > 0 && this.#cache.length > this.#cacheStart; count--) {
      const entry = this.#cache.pop();
      if (entry !== undefined) this.#cachedBytes -= weightOf(entry);
    }
    this.#addresses.length = lastIndex - this.baseIndex;
    while (this.#runs[this.#runs.length - 1].index > lastIndex) this.#runs.pop();
    if (this.configuration.index > lastIndex) {
      const configurations = this.#state.configurations.filter(({ index }) => index <= lastIndex);
      this.#state = { ...this.#state, configurations };
    }
    this.#takenIndex = Math.min(this.#takenIndex, lastIndex);
    this.#syncedIndex = Math.min(this.#syncedIndex, lastIndex);
  }

  #changed(stateChanged: boolean): void {
    const first = this.#writeMark++ === this.#takenMark;
    if (stateChanged) this.#stateMark = this.#writeMark;
    if (first) this.#journal.changed(this);
  }
}

/** The last item that starts at or before `index`. */
function holdingAt<T extends { readonly index: number }>(items: readonly T[], index: number): T {
  let position = items.length - 1;
  while (position > 0 && items[position].index > index) position--;
  return items[position];
}
