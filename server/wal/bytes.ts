const MAX_NUMBER_BYTES = 8;

/** Writes whole numbers below 2^53 as unsigned LEB128, and what is built from them. */
export class ByteWriter {
  #buffer = Buffer.allocUnsafe(64);
  #start = 0;
  #end = 0;

  number(value: number): this {
    this.#reserve(MAX_NUMBER_BYTES);
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.#buffer[this.#end++] = (rest % 0x80) | 0x80;
    this.#buffer[this.#end++] = rest;
    return this;
  }

  flag(value: boolean): this {
    return this.number(value ? 1 : 0);
  }

  choice<T>(choices: readonly T[], value: T): this {
    return this.number(choices.indexOf(value));
  }

  text(value: string): this {
    const sizeBytes = Buffer.byteLength(value);
    this.number(sizeBytes).#reserve(sizeBytes);
    this.#end += this.#buffer.write(value, this.#end);
    return this;
  }

  list<T>(items: readonly T[], write: (item: T) => void): this {
    this.number(items.length);
    for (const item of items) write(item);
    return this;
  }

  /** All that was written since the last call. */
  take(): Buffer {
    const bytes = this.#buffer.subarray(this.#start, this.#end);
    this.#start = this.#end;
    return bytes;
  }

  #reserve(sizeBytes: number): void {
    if (this.#end + sizeBytes <= this.#buffer.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.#buffer.length + sizeBytes));
    this.#end = this.#buffer.copy(larger, 0, this.#start, this.#end);
    this.#start = 0;
    this.#buffer = larger;
  }
}

export class MalformedBytesError extends Error {}

/** Reads what `ByteWriter` wrote, and throws `MalformedBytesError` on anything else. */
export class ByteReader {
  readonly #bytes: Buffer;
  #offset = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  number(): number {
    let value = 0;
    for (let count = 0, scale = 1; count < MAX_NUMBER_BYTES; count++, scale *= 0x80) {
      this.#need(1);
      const byte = this.#bytes[this.#offset++];
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value <= Number.MAX_SAFE_INTEGER) return value;
    }
    throw new MalformedBytesError('a number is too large');
  }

  flag(): boolean {
    return this.choice(FLAGS);
  }

  choice<T>(choices: readonly T[]): T {
    const code = this.number();
    if (code >= choices.length) throw new MalformedBytesError(`${code} stands for none of ${choices.join(', ')}`);
    return choices[code];
  }

  /** A view, not a copy. */
  bytes(sizeBytes: number): Buffer {
    this.#need(sizeBytes);
    return this.#bytes.subarray(this.#offset, (this.#offset += sizeBytes));
  }

  text(): string {
    return this.bytes(this.number()).toString();
  }

  list<T>(read: (position: number) => T): T[] {
    const count = this.number();
    this.#need(count);
    const items: T[] = [];
    while (items.length < count) items.push(read(items.length));
    return items;
  }

  end(): void {
    if (this.#offset < this.#bytes.length) throw new MalformedBytesError('bytes follow the end');
  }

  #need(sizeBytes: number): void {
    if (sizeBytes > this.#bytes.length - this.#offset) throw new MalformedBytesError('the bytes end too soon');
  }
}

const FLAGS = [false, true];
