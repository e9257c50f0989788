// The keys whose values were cached, kept so that a restart can warm the cache. See docs/formats/hot-keys.md.
import type { Disk } from '../host/disk.ts';
import { KIB, MIB } from '../host/limits.ts';
import { type FileFormat, readSmallFile, writeSmallFile } from '../host/small-file.ts';
import type { KeyDirectory } from './key-directory.ts';
import type { LoopShare } from './pacing.ts';
import { ABSENT, type Ref } from './records.ts';
import type { ValueCache } from './value-cache.ts';

const HOT_KEYS_FORMAT: FileFormat = { magic: 'FIRKNHOT', version: 1 };
const MAX_KEYS = 32_768;
const MAX_KEY_BYTES = KIB;
const MAX_FILE_BYTES = 2 * MIB;
const KEY_HEADER_BYTES = 8;
const KEYS_PER_STEP = 256;

export class HotKeys {
  readonly #keys: KeyDirectory;
  readonly #cache: ValueCache;
  /** A ring of the space and the hash of the values that last entered the cache. */
  readonly #recent: number[] = [];
  #noted = 0;
  #notedAtSave = 0;

  constructor(keys: KeyDirectory, cache: ValueCache) {
    this.#keys = keys;
    this.#cache = cache;
  }

  note(ref: Ref): void {
    const at = 2 * (this.#noted++ % MAX_KEYS);
    this.#recent[at] = this.#keys.entries.space(ref);
    this.#recent[at + 1] = this.#keys.entries.hash(ref);
  }

  /** Writes those that are still cached, newest first. */
  async save(disk: Disk, path: string, share: LoopShare): Promise<void> {
    const { entries } = this.#keys;
    const newest = this.#noted;
    if (newest === this.#notedAtSave) return;
    const body = Buffer.allocUnsafe(Math.min(MAX_FILE_BYTES, newest * (KEY_HEADER_BYTES + MAX_KEY_BYTES)));
    const seen = new Set<Ref>();
    let end = 0;
    for (let age = 1; age <= Math.min(newest, MAX_KEYS); age++) {
      if (age % KEYS_PER_STEP === 0) await share.pause();
      const at = 2 * ((newest - age) % MAX_KEYS);
      let ref = this.#keys.chain(this.#recent[at], this.#recent[at + 1]);
      while (ref !== ABSENT && entries.hash(ref) !== this.#recent[at + 1]) ref = entries.next(ref);
      if (ref === ABSENT || seen.has(ref) || !this.#cache.has(entries.cacheAddress(ref))) continue;
      seen.add(ref);
      const keySize = entries.keySize(ref);
      if (keySize > MAX_KEY_BYTES || end + KEY_HEADER_BYTES + keySize > body.length) continue;
      end = body.writeUInt32LE(keySize, body.writeUInt32LE(entries.space(ref), end));
      end += entries.key(ref).copy(body, end);
    }
    await writeSmallFile(disk, path, HOT_KEYS_FORMAT, body.subarray(0, end));
    this.#notedAtSave = newest;
  }

  /** Fetches the values of the saved keys, until the cache is nearly full. */
  async warm(disk: Disk, path: string, share: LoopShare, fetch: (refs: Ref[]) => Promise<void>): Promise<void> {
    const cache = this.#cache;
    const body = readSmallFile(disk, path, HOT_KEYS_FORMAT) ?? Buffer.alloc(0);
    for (let at = 0; at < body.length && cache.sizeBytes < 0.75 * cache.capacityBytes;) {
      const refs: Ref[] = [];
      let sizeBytes = 0;
      for (let step = 0; step < KEYS_PER_STEP && at < body.length && cache.welcomes(sizeBytes); step++) {
        const keySize = body.readUInt32LE(at + 4);
        const ref = this.#keys.find(body.readUInt32LE(at), body, at + KEY_HEADER_BYTES, keySize);
        at += KEY_HEADER_BYTES + keySize;
        if (ref === ABSENT || !cache.welcomes(this.#keys.entries.valueSize(ref))) continue;
        sizeBytes += this.#keys.entries.valueSize(ref);
        refs.push(ref);
      }
      await fetch(refs);
      await share.pause();
    }
  }
}
