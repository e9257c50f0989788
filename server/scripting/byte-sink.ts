import { copyBytes } from '../host/bytes.ts';
import { KIB } from '../host/limits.ts';
import type { Lua } from './lua.ts';

const KEPT_BYTES = 64 * KIB;

/** Builds a Lua string piece by piece, within the script's memory limit. */
export class ByteSink {
  readonly #lua: Lua;
  readonly #kept = Buffer.allocUnsafe(KEPT_BYTES);
  /** It is replaced when it fills, so call `claim` before reading this. */
  bytes = this.#kept;
  length = 0;

  constructor(lua: Lua) {
    this.#lua = lua;
  }

  clear(): void {
    this.bytes = this.#kept;
    this.length = 0;
  }

  /** Adds `count` bytes for the caller to fill, and returns their offset. */
  claim(count: number): number {
    const offset = this.length;
    this.length += count;
    if (this.length > this.bytes.length) {
      this.#lua.machine.budget.checkMemory(this.length);
      const larger = Buffer.allocUnsafe(Math.max(this.length, 2 * this.bytes.length));
      this.bytes.copy(larger, 0, 0, offset);
      this.bytes = larger;
    }
    return offset;
  }

  byte(value: number): void {
    const offset = this.claim(1);
    this.bytes[offset] = value;
  }

  /** For short texts. */
  text(text: string): void {
    const offset = this.claim(text.length);
    for (let i = 0; i < text.length; i++) this.bytes[offset + i] = text.charCodeAt(i);
  }

  copy(source: Buffer, start: number, length: number): void {
    this.#lua.machine.chargeCopy(length);
    const offset = this.claim(length);
    copyBytes(source, start, length, this.bytes, offset);
  }

  /** Pushes what has been built. */
  push(): void {
    this.#lua.pushBytes(this.bytes, this.length);
    this.clear();
  }
}
