import type { ByteSink } from './byte-sink.ts';
import { JsonDecoder } from './json-decoder.ts';
import { JsonEncoder } from './json-encoder.ts';
import { BOOLEAN, GLOBALS, type Lua, NIL } from './lua.ts';

const MAX_INT = 2 ** 31 - 1;
const FIRST_UPVALUE = GLOBALS - 1;
/** About what one `cjson.new()` holds outside Lua's heap, which counts against the memory limit. */
const INSTANCE_BYTES = 1024;

const DEFAULTS = {
  encodeMaxDepth: 1000,
  decodeMaxDepth: 1000,
  numberPrecision: 14,
  encodeInvalidNumbers: 0,
  decodeInvalidNumbers: 1,
  sparseConvert: 0,
  sparseRatio: 2,
  sparseSafe: 10,
  keepBuffer: 1,
};
type Settings = typeof DEFAULTS;

/** A setting is an integer in a range, or the position of a word in a list. */
type Option = { readonly name: keyof Settings } & (
  { readonly min: number; readonly max: number } | { readonly words: readonly string[] }
);

const SWITCH = ['off', 'on'];

/** The functions that read and change settings, with one option for each argument. */
const ACCESSORS: Record<string, readonly Option[]> = {
  encode_sparse_array: [
    { name: 'sparseConvert', words: SWITCH },
    { name: 'sparseRatio', min: 0, max: MAX_INT },
    { name: 'sparseSafe', min: 0, max: MAX_INT },
  ],
  encode_max_depth: [{ name: 'encodeMaxDepth', min: 1, max: MAX_INT }],
  decode_max_depth: [{ name: 'decodeMaxDepth', min: 1, max: MAX_INT }],
  encode_number_precision: [{ name: 'numberPrecision', min: 1, max: 14 }],
  encode_keep_buffer: [{ name: 'keepBuffer', words: SWITCH }],
  encode_invalid_numbers: [{ name: 'encodeInvalidNumbers', words: [...SWITCH, 'null'] }],
  decode_invalid_numbers: [{ name: 'decodeInvalidNumbers', words: SWITCH }],
};

interface Instance {
  readonly settings: Settings;
  readonly encoder: JsonEncoder;
  readonly decoder: JsonDecoder;
}

/** The `cjson` library. Each of its tables has settings of its own, which last until the script ends. */
export class Cjson {
  readonly #lua: Lua;
  readonly #sink: ByteSink;
  /** By name. Each is made into a closure whose upvalue is the number of its instance. */
  readonly #functions = new Map<string, number>();
  readonly #instances = new Map<number, Instance>();
  #tables = 0;
  #changed = false;

  constructor(lua: Lua, sink: ByteSink) {
    this.#lua = lua;
    this.#sink = sink;
    const add = (name: string, native: () => number): void => {
      this.#functions.set(name, lua.machine.addFunction(native));
    };
    add('encode', () => {
      if (lua.top() !== 1) lua.failArgument(1, 'expected 1 argument');
      this.#instance().encoder.encode();
      return 1;
    });
    add('decode', () => {
      if (lua.top() !== 1) lua.failArgument(1, 'expected 1 argument');
      this.#instance().decoder.decode();
      return 1;
    });
    add('new', () => {
      this.#changed = true;
      this.push();
      return 1;
    });
    for (const [name, options] of Object.entries(ACCESSORS)) add(name, () => this.#access(options));
  }

  /** Pushes a new table of the library. */
  push(): void {
    const lua = this.#lua;
    const instance = this.#tables++;
    lua.pushTable();
    for (const [name, tableIndex] of this.#functions) {
      lua.pushNumber(instance);
      lua.pushClosure(tableIndex, 1);
      lua.setField(-2, name);
    }
    lua.pushNull();
    lua.setField(-2, 'null');
    lua.define({ _NAME: 'cjson', _VERSION: '2.1.0' });
  }

  /** Puts every setting back to its default. */
  reset(): void {
    if (this.#changed) this.#instances.clear();
    this.#changed = false;
  }

  #instance(): Instance {
    const lua = this.#lua;
    const id = lua.number(FIRST_UPVALUE);
    let instance = this.#instances.get(id);
    if (instance === undefined) {
      lua.machine.budget.checkMemory(this.#instances.size * INSTANCE_BYTES);
      const settings = { ...DEFAULTS };
      const encoder = new JsonEncoder(lua, this.#sink, settings);
      instance = { settings, encoder, decoder: new JsonDecoder(lua, this.#sink, settings) };
      this.#instances.set(id, instance);
    }
    return instance;
  }

  #access(options: readonly Option[]): number {
    const lua = this.#lua;
    if (lua.top() > options.length) lua.failArgument(options.length + 1, 'found too many arguments');
    lua.setTop(options.length);
    const { settings } = this.#instance();
    this.#changed = true;
    options.forEach((option, i) => {
      if (lua.type(i + 1) !== NIL) settings[option.name] = this.#checkOption(option, i + 1);
      const value = settings[option.name];
      if (!('words' in option)) lua.pushNumber(value);
      else if (value < SWITCH.length) lua.pushBoolean(value === 1);
      else lua.pushText(option.words[value]);
    });
    return options.length;
  }

  #checkOption(option: Option, argument: number): number {
    const lua = this.#lua;
    if ('words' in option) {
      if (lua.type(argument) === BOOLEAN) return Number(lua.boolean(argument));
      lua.checkString(argument);
      const word = lua.cText(argument);
      const position = option.words.indexOf(word);
      return position >= 0 ? position : lua.failArgument(argument, `invalid option '${word}'`);
    }
    const value = lua.checkInteger(argument);
    if (value >= option.min && value <= option.max) return value;
    return lua.failArgument(1, `expected integer between ${option.min} and ${option.max}`);
  }
}
