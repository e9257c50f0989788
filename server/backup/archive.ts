import { createHash } from 'node:crypto';
import { MIB } from '../host/limits.ts';
import { checkedChunks } from './checked-chunks.ts';
import { BackupError } from './errors.ts';
import { type BackupManifest, type BackupSegment, decodeDocument, type Document } from './manifest.ts';
import { encodeDocument, MANIFEST } from './manifest.ts';
import { isBackupId, sha256InName } from './names.ts';
import type { ObjectStore } from './object-store.ts';

export const MANIFESTS = 'manifests';
export const SEGMENTS = 'segments';

/** Enough for a manifest of half a million segments. */
const MAX_DOCUMENT_BYTES = 64 * MIB;

/** The backups at one location. The methods reject with `BackupError`. */
export class Archive {
  readonly store: ObjectStore;

  constructor(store: ObjectStore) {
    this.store = store;
  }

  pathOf(key: string): string {
    return `${this.store.location}/${key}`;
  }

  /** Oldest first. */
  async backupIds(): Promise<string[]> {
    return (await this.store.list(MANIFESTS))
      .map(({ name }) => name)
      .filter(isBackupId)
      .sort();
  }

  /** The backup with this ID, or the newest. A damaged one is an error, never a reason to take an older. */
  async choose(wanted: string | undefined): Promise<BackupManifest> {
    const id = wanted ?? (await this.backupIds()).at(-1);
    const manifest = id === undefined ? undefined : await this.manifest(id);
    if (manifest !== undefined) return manifest;
    throw new BackupError(
      'NO_BACKUP',
      `there is no backup ${id === undefined ? '' : `${id} `}in ${this.store.location}`,
    );
  }

  async manifest(id: string): Promise<BackupManifest | undefined> {
    const key = `${MANIFESTS}/${id}`;
    const manifest = await this.readDocument(MANIFEST, key);
    if (manifest === undefined || manifest.id === id) return manifest;
    throw new BackupError('DAMAGED', `cannot read ${this.pathOf(key)}: it is the manifest of ${manifest.id}`);
  }

  /** Oldest first, one at a time, since each may be large. Without `onDamaged`, a damaged one ends the series. */
  async *manifests(onDamaged?: (id: string, error: BackupError) => void): AsyncGenerator<BackupManifest> {
    for (const id of await this.backupIds()) {
      const manifest = await this.manifest(id).catch((thrown: unknown) => {
        if (onDamaged === undefined || !(thrown instanceof BackupError) || thrown.code !== 'DAMAGED') throw thrown;
        onDamaged(id, thrown);
        return undefined;
      });
      if (manifest !== undefined) yield manifest;
    }
  }

  /** `consume` is called once for each attempt, and its chunks end in an error unless they are the right ones. */
  async readSegment(
    { name, sizeBytes }: BackupSegment,
    consume: (chunks: AsyncIterable<Buffer>) => Promise<void>,
  ): Promise<void> {
    const key = `${SEGMENTS}/${name}`;
    const complain = (cause: string): Error => new BackupError('DAMAGED', `cannot use ${this.pathOf(key)}: ${cause}`);
    const expected = { sizeBytes, sha256: sha256InName(name) };
    const found = await this.store.read(key, (chunks) => consume(checkedChunks(chunks, expected, complain)));
    if (!found) throw complain('it is missing');
  }

  async readDocument<T>(document: Document<T>, key: string): Promise<T | undefined> {
    let pieces: Buffer[] = [];
    const found = await this.store.read(key, async (chunks) => {
      pieces = [];
      let sizeBytes = 0;
      for await (const chunk of chunks) {
        sizeBytes += chunk.length;
        if (sizeBytes > MAX_DOCUMENT_BYTES) throw this.#tooLarge('DAMAGED', 'read', key);
        pieces.push(chunk);
      }
    });
    return found ? decodeDocument(document, this.pathOf(key), Buffer.concat(pieces)) : undefined;
  }

  async writeDocument<T>(document: Document<T>, key: string, value: T): Promise<void> {
    const bytes = encodeDocument(document, value);
    if (bytes.length > MAX_DOCUMENT_BYTES) throw this.#tooLarge('FAILED', 'write', key);
    const sha256 = createHash('sha256').update(bytes).digest('hex');
    await this.store.write(key, { sizeBytes: bytes.length, sha256, chunks: () => [bytes] });
  }

  #tooLarge(code: 'DAMAGED' | 'FAILED', verb: string, key: string): BackupError {
    return new BackupError(code, `cannot ${verb} ${this.pathOf(key)}: it is larger than ${MAX_DOCUMENT_BYTES} bytes`);
  }
}
