export interface StoredObject {
  /** Without its folder. */
  readonly name: string;
  readonly sizeBytes: number;
  /** By the store's own clock. */
  readonly modifiedMs: number;
}

export interface Content {
  readonly sizeBytes: number;
  readonly sha256: string;
  /** Called once for each attempt. If it throws, no object is made. */
  chunks(): AsyncIterable<Buffer> | Iterable<Buffer>;
}

/**
 * A directory or a bucket, with keys of the form `FOLDER/NAME`. A write is atomic and durable, and every call sees the
 * writes and removals that ended before it began.
 *
 * A failure of the store is a `BackupError` with the code `STORAGE`. What a callback throws is passed on as it is.
 */
export interface ObjectStore {
  /** As the user named it. */
  readonly location: string;
  list(folder: string): Promise<StoredObject[]>;
  /** False if there is no such object. `consume` is called once for each attempt. */
  read(key: string, consume: (chunks: AsyncIterable<Buffer>) => Promise<void>): Promise<boolean>;
  write(key: string, content: Content): Promise<void>;
  /** A missing object is no error. */
  remove(key: string): Promise<void>;
  close(): void;
}

/** A store may show a write that is under way, or that a kill cut short, under the object's name with this ending. */
export const PARTIAL_SUFFIX = '.partial';
