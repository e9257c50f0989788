import type { ByteSink } from './byte-sink.ts';
import type { Pointer } from './lua-module.ts';
import type { Lua } from './lua.ts';

export interface DecoderSettings {
  readonly decodeMaxDepth: number;
  /** Whether to take (1) what C's `strtod` takes and JSON does not: hexadecimal, `+1`, `01`, `inf` and `nan`. */
  readonly decodeInvalidNumbers: number;
}

/** The names are cjson's, and appear in its errors. */
type Token =
  | 'T_OBJ_BEGIN'
  | 'T_OBJ_END'
  | 'T_ARR_BEGIN'
  | 'T_ARR_END'
  | 'T_COLON'
  | 'T_COMMA'
  | 'T_END'
  | 'T_STRING'
  | 'T_NUMBER'
  | 'T_BOOLEAN'
  | 'T_NULL'
  | 'invalid token'
  | 'invalid number'
  | 'invalid escape code'
  | 'invalid unicode escape code'
  | 'unexpected end of string';

const PUNCTUATION: Record<string, Token | undefined> = {
  '{': 'T_OBJ_BEGIN',
  '}': 'T_OBJ_END',
  '[': 'T_ARR_BEGIN',
  ']': 'T_ARR_END',
  ':': 'T_COLON',
  ',': 'T_COMMA',
};
const ESCAPES: Record<string, string | undefined> = {
  '"': '"',
  '\\': '\\',
  '/': '/',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
};
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

const NOT_JSON = /\+|-?(?:0[x\d]|inf|nan)/iy;
const HEXADECIMAL = /([-+]?)0x(?=\.?[\da-f])([\da-f]*)\.?([\da-f]*)(?:p([-+]?\d+))?/iy;
const DECIMAL = /[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|(inf(?:inity)?)|nan(?:\(\w*\))?)/iy;
const UNICODE_ESCAPE = /\\u(d[89ab][\da-f]{2})\\u(d[c-f][\da-f]{2})|\\u(?!d[89a-f])([\da-f]{4})/iy;

/** `cjson.decode`. A zero byte ends the input, as it does in C. */
export class JsonDecoder {
  readonly #lua: Lua;
  readonly #sink: ByteSink;
  readonly #settings: DecoderSettings;
  #start: Pointer = 0;
  #text = '';
  #position = 0;
  /** Where the last token began, or where it went wrong. */
  #tokenPosition = 0;

  constructor(lua: Lua, sink: ByteSink, settings: DecoderSettings) {
    this.#lua = lua;
    this.#sink = sink;
    this.#settings = settings;
  }

  /** Pushes the value of the JSON at the bottom of the stack. */
  decode(): void {
    this.#start = this.#lua.checkString(1);
    const length = this.#lua.stringLength;
    this.#text = this.#lua.cText(1);
    if (length >= 2 && this.#text.length < 2) this.#lua.fail('JSON parser does not support UTF-16 or UTF-32');
    this.#position = 0;
    this.#value(this.#token(), 0);
    this.#expect(this.#token(), 'T_END', 'the end');
    this.#text = '';
  }

  #value(token: Token, depth: number): void {
    if (token === 'T_OBJ_BEGIN') this.#object(depth + 1);
    else if (token === 'T_ARR_BEGIN') this.#array(depth + 1);
    else if (token !== 'T_NUMBER' && token !== 'T_BOOLEAN' && token !== 'T_NULL') {
      this.#expect(token, 'T_STRING', 'value');
    }
  }

  #object(depth: number): void {
    let token = this.#open(depth);
    if (token === 'T_OBJ_END') return;
    for (; ; token = this.#token()) {
      this.#expect(token, 'T_STRING', 'object key string');
      this.#expect(this.#token(), 'T_COLON', 'colon');
      this.#value(this.#token(), depth);
      this.#lua.setPair(-3);
      token = this.#token();
      if (token === 'T_OBJ_END') return;
      this.#expect(token, 'T_COMMA', 'comma or object end');
    }
  }

  #array(depth: number): void {
    let token = this.#open(depth);
    if (token === 'T_ARR_END') return;
    for (let key = 1; ; key++, token = this.#token()) {
      this.#value(token, depth);
      this.#lua.setElement(-2, key);
      token = this.#token();
      if (token === 'T_ARR_END') return;
      this.#expect(token, 'T_COMMA', 'comma or array end');
    }
  }

  /** Pushes a table, and returns the first token in it. */
  #open(depth: number): Token {
    if (depth > this.#settings.decodeMaxDepth || !this.#lua.reserve(6)) {
      this.#lua.fail(`Found too many nested data structures (${depth}) at character ${this.#position}`);
    }
    this.#lua.pushTable();
    return this.#token();
  }

  #expect(found: Token, wanted: Token, description: string): void {
    if (found === wanted) return;
    this.#lua.fail(`Expected ${description} but found ${found} at character ${this.#tokenPosition + 1}`);
  }

  /** Reads a token, and pushes its value if it has one. */
  #token(): Token {
    const text = this.#text;
    let first = text.charAt(this.#position);
    for (; first === ' ' || first === '\n' || first === '\t' || first === '\r'; first = text.charAt(++this.#position)) {
      this.#lua.machine.step();
    }
    this.#lua.machine.step();
    this.#tokenPosition = this.#position;
    if (first === '') return 'T_END';
    if (first === '"') return this.#string();
    const punctuation = PUNCTUATION[first];
    if (punctuation !== undefined) {
      this.#position++;
      return punctuation;
    }

    const lenient = this.#settings.decodeInvalidNumbers !== 0;
    if (first === '-' || (first >= '0' && first <= '9')) {
      return lenient || this.#match(NOT_JSON) === null ? this.#number() : 'invalid number';
    }
    if (this.#skip('true') || this.#skip('false')) {
      this.#lua.pushBoolean(first === 't');
      return 'T_BOOLEAN';
    }
    if (this.#skip('null')) {
      this.#lua.pushNull();
      return 'T_NULL';
    }
    return lenient && this.#match(NOT_JSON) !== null ? this.#number() : 'invalid token';
  }

  #number(): Token {
    let value: number;
    let match = this.#match(HEXADECIMAL);
    if (match !== null) {
      const [, sign, whole, fraction, exponent] = match;
      value = parseInt(sign + whole + fraction, 16) * 2 ** (Number(exponent || 0) - 4 * fraction.length);
    } else {
      match = this.#match(DECIMAL);
      if (match === null) return 'invalid number';
      value = Number(match[1] ? match[0].replace(match[1], 'Infinity') : match[0]);
    }
    this.#position += match[0].length;
    this.#lua.pushNumber(value);
    return 'T_NUMBER';
  }

  #string(): Token {
    const text = this.#text;
    const sink = this.#sink;
    sink.clear();
    let plain = ++this.#position;
    for (;;) {
      let end = plain;
      for (; end < text.length; end++) {
        const byte = text.charCodeAt(end);
        if (byte === QUOTE || byte === BACKSLASH) break;
      }
      this.#position = end;
      if (end === text.length) return this.#invalid('unexpected end of string');
      const closed = text.charCodeAt(end) === QUOTE;
      if (closed && sink.length === 0) {
        this.#lua.pushSlice(this.#start + plain, end - plain);
        break;
      }
      sink.copy(this.#lua.machine.heap, this.#start + plain, end - plain);
      if (closed) {
        sink.push();
        break;
      }
      if (!this.#escape()) {
        return this.#invalid(text[end + 1] === 'u' ? 'invalid unicode escape code' : 'invalid escape code');
      }
      plain = this.#position;
    }
    this.#position++;
    return 'T_STRING';
  }

  #escape(): boolean {
    this.#lua.machine.step();
    const simple = ESCAPES[this.#text.charAt(this.#position + 1)];
    if (simple !== undefined) {
      this.#sink.text(simple);
      this.#position += 2;
      return true;
    }
    const match = this.#match(UNICODE_ESCAPE);
    if (match === null || match[0].includes('U')) return false;
    const units = match.slice(1).filter(Boolean);
    const utf8 = Buffer.from(String.fromCharCode(...units.map((unit) => parseInt(unit, 16))));
    this.#sink.copy(utf8, 0, utf8.length);
    this.#position += match[0].length;
    return true;
  }

  #invalid(token: Token): Token {
    this.#tokenPosition = this.#position;
    return token;
  }

  #skip(word: string): boolean {
    if (!this.#text.startsWith(word, this.#position)) return false;
    this.#position += word.length;
    return true;
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#position;
    return pattern.exec(this.#text);
  }
}
