import type { ByteSink } from './byte-sink.ts';
import { BOOLEAN, LIGHT_USERDATA, type Lua, NIL, NUMBER, STRING, TABLE } from './lua.ts';
import { formatNumber } from './numbers.ts';

export interface EncoderSettings {
  readonly encodeMaxDepth: number;
  readonly numberPrecision: number;
  /** What becomes of NaN and the infinities: 0 is an error, 1 writes them as C does, 2 writes `null`. */
  readonly encodeInvalidNumbers: number;
  /** An array is too sparse if it is longer than `sparseSafe`, and `sparseRatio` times longer than it is full. */
  readonly sparseRatio: number;
  readonly sparseSafe: number;
  /** Whether such an array becomes an object (1) or an error (0). */
  readonly sparseConvert: number;
}

const QUOTE = 0x22;

/** By byte. JSON.stringify leaves two alone that cjson escapes. */
const ESCAPES = Array.from({ length: 256 }, (_, byte) => {
  if (byte === 0x2f) return '\\/';
  if (byte === 0x7f) return '\\u007f';
  const escaped = JSON.stringify(String.fromCharCode(byte)).slice(1, -1);
  return escaped.length > 1 ? escaped : undefined;
});

/** `cjson.encode`. Bytes above ASCII pass through as they are. */
export class JsonEncoder {
  readonly #lua: Lua;
  readonly #sink: ByteSink;
  readonly #settings: EncoderSettings;

  constructor(lua: Lua, sink: ByteSink, settings: EncoderSettings) {
    this.#lua = lua;
    this.#sink = sink;
    this.#settings = settings;
  }

  /** Pushes the JSON of the value at the bottom of the stack. */
  encode(): void {
    this.#sink.clear();
    this.#value(1, 0);
    this.#sink.push();
  }

  #value(index: number, depth: number): void {
    const lua = this.#lua;
    lua.machine.step();
    switch (lua.type(index)) {
      case STRING:
        return this.#string(index);
      case NUMBER:
        return this.#number(lua.number(index));
      case BOOLEAN:
        return this.#sink.text(lua.boolean(index) ? 'true' : 'false');
      case TABLE:
        return this.#table(index, depth + 1);
      case NIL:
      case LIGHT_USERDATA:
        return this.#sink.text('null');
      default:
        return lua.fail(`Cannot serialise ${lua.typeName(index)}: type not supported`);
    }
  }

  #string(index: number): void {
    const sink = this.#sink;
    let plain = this.#lua.stringAt(index);
    const end = plain + this.#lua.stringLength;
    const { heap } = this.#lua.machine;
    sink.byte(QUOTE);
    for (let position = plain; position < end; position++) {
      const escape = ESCAPES[heap[position]];
      if (escape === undefined) continue;
      this.#lua.machine.step();
      sink.copy(heap, plain, position - plain);
      sink.text(escape);
      plain = position + 1;
    }
    sink.copy(heap, plain, end - plain);
    sink.byte(QUOTE);
  }

  #number(value: number): void {
    const { encodeInvalidNumbers, numberPrecision } = this.#settings;
    if (!Number.isFinite(value)) {
      if (encodeInvalidNumbers === 0) this.#lua.fail('Cannot serialise number: must not be NaN or Inf');
      if (encodeInvalidNumbers === 2) return this.#sink.text('null');
      if (Number.isNaN(value)) return this.#sink.text('nan');
    }
    this.#sink.text(formatNumber(this.#lua, value, numberPrecision));
  }

  #table(index: number, depth: number): void {
    const lua = this.#lua;
    const sink = this.#sink;
    if (depth > this.#settings.encodeMaxDepth || !lua.reserve(5)) {
      lua.fail(`Cannot serialise, excessive nesting (${depth})`);
    }
    const above = lua.top() + 1;
    const length = this.#arrayLength(index);
    if (length > 0) {
      for (let key = 1; key <= length; key++) {
        sink.text(key === 1 ? '[' : ',');
        lua.pushElement(index, key);
        this.#value(above, depth);
        lua.pop();
      }
      return sink.text(']');
    }

    sink.text('{');
    const empty = sink.length;
    lua.pushNil();
    for (; lua.next(index); lua.pop()) {
      if (sink.length > empty) sink.text(',');
      this.#key(above);
      sink.text(':');
      this.#value(above + 1, depth);
    }
    sink.text('}');
  }

  #key(index: number): void {
    const type = this.#lua.type(index);
    if (type === STRING) return this.#string(index);
    if (type !== NUMBER) {
      this.#lua.fail(`Cannot serialise ${this.#lua.typeName(index)}: table key must be a number or string`);
    }
    this.#sink.byte(QUOTE);
    this.#number(this.#lua.number(index));
    this.#sink.byte(QUOTE);
  }

  /** The highest key of a table that is to be an array, and 0 for one that is to be an object. */
  #arrayLength(index: number): number {
    const lua = this.#lua;
    let count = 0;
    let highest = 0;
    lua.pushNil();
    for (; lua.next(index); lua.pop()) {
      const key = lua.type(-2) === NUMBER ? lua.number(-2) : 0;
      if (key < 1 || !Number.isInteger(key)) {
        lua.pop(2);
        return 0;
      }
      highest = Math.max(highest, key);
      count++;
    }
    const { sparseRatio, sparseSafe, sparseConvert } = this.#settings;
    if (sparseRatio === 0 || highest <= count * sparseRatio || highest <= sparseSafe) return highest;
    return sparseConvert === 0 ? lua.fail('Cannot serialise table: excessively sparse array') : 0;
  }
}
