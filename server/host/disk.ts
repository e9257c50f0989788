/**
 * The file system, as far as Firkin uses it. Failures are errors with Node's `code` (`ENOENT`, `ENOSPC`, `EIO`).
 *
 * Nothing is durable until it is synced: a file's bytes by `File.sync`, and a name (created, renamed, linked or
 * removed) by `syncDirectory` of its directory.
 */
export interface Disk {
  /** `create` makes the file, or empties it if it exists; `write` needs it to exist. Both can also read. */
  open(path: string, mode: 'read' | 'write' | 'create'): File;
  exists(path: string): boolean;
  /** The names in a directory, sorted. */
  list(directory: string): string[];
  /** Makes a directory and its parents, where they are missing. */
  makeDirectory(path: string): void;
  rename(from: string, to: string): void;
  link(existing: string, created: string): void;
  /** Removes a file or a whole directory. A missing one is no error. */
  remove(path: string): Promise<void>;
  syncDirectory(path: string): Promise<void>;
  /** The bytes that this process may still write on the file system of `path`. */
  freeBytes(path: string): number;
}

export interface File {
  sizeBytes(): number;
  /** Fills `into` and returns the bytes read, which are fewer only at the end of the file. */
  readNow(into: Uint8Array, position: number): number;
  /** As `readNow`, off the event loop. */
  read(into: Uint8Array, position: number): Promise<number>;
  /** Writes all of `bytes` or throws. */
  writeNow(bytes: Uint8Array, position: number): void;
  /** As `writeNow`, off the event loop. */
  write(bytes: Uint8Array, position: number): Promise<void>;
  truncate(sizeBytes: number): void;
  /** `fdatasync`. After a failure the kernel may have dropped the bytes, so a retry proves nothing. */
  sync(): Promise<void>;
  close(): void;
}

export function errorCode(thrown: unknown): string | undefined {
  return thrown instanceof Error && 'code' in thrown && typeof thrown.code === 'string' ? thrown.code : undefined;
}
