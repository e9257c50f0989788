/** A record on disk is not what was written. Its bytes are never returned. */
export class DamagedRecordError extends Error {
  override readonly name = 'DamagedRecordError';
  readonly path: string;
  readonly position: number;

  constructor(path: string, position: number, cause: string) {
    super(`damaged record at byte ${position} of ${path}: ${cause}`);
    this.path = path;
    this.position = position;
  }
}

/** A store cannot be opened, because it holds less than it had checkpointed. No data has been removed from it. */
export class DamagedStoreError extends Error {
  override readonly name = 'DamagedStoreError';

  constructor(directory: string, cause: string) {
    super(`the store in ${directory} is damaged: ${cause}`);
  }
}

/** There was no room for a checkpoint. Nothing is lost, and the call may be made again. */
export class DiskFullError extends Error {
  override readonly name = 'DiskFullError';
  readonly code = 'ENOSPC';

  constructor(directory: string) {
    super(`no space left on the device of ${directory}`);
  }
}

/**
 * Thrown in place of a read that would stall the event loop: undo the command, await `fetch`, and run it again.
 * It is no `Error`, because a stack trace would cost more than the command.
 */
export class ColdRead {
  /** Names the value. A command that misses one twice needs more than the cache holds, and should block instead. */
  readonly fingerprint: number;
  /** Brings the value into the cache. It never rejects: damage is thrown by the next read of the value. */
  readonly fetch: () => Promise<void>;

  constructor(fingerprint: number, fetch: () => Promise<void>) {
    this.fingerprint = fingerprint;
    this.fetch = fetch;
  }
}
