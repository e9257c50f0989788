import type { Protocol, Reply } from '../resp/reply.ts';
import { BOOLEAN, type Lua, NIL, NUMBER, STRING, TABLE } from './lua.ts';
import { toLong } from './numbers.ts';

/** A table nested deeper than this becomes an error in the reply, which also ends cycles. */
const MAX_DEPTH = 1000;

/** Writes what a script returned as its reply. It runs none of the script's code, and raises no Lua error. */
export class LuaToReply {
  readonly #lua: Lua;
  /** The protocol that the script chose with `redis.setresp`, which decides what becomes of a boolean. */
  #scriptProtocol: Protocol = 2;

  constructor(lua: Lua) {
    this.#lua = lua;
  }

  /** Pops the value on top. */
  write(reply: Reply, scriptProtocol: Protocol): void {
    this.#scriptProtocol = scriptProtocol;
    this.#pop(reply, 0);
  }

  #pop(reply: Reply, depth: number): void {
    const lua = this.#lua;
    const index = lua.top();
    lua.machine.step();
    switch (lua.type(index)) {
      case STRING:
        reply.bulk(lua.bytes(index));
        break;
      case NUMBER: {
        const value = lua.number(index);
        reply.integer(Number.isSafeInteger(value) ? value + 0 : toLong(value));
        break;
      }
      case BOOLEAN:
        if (this.#scriptProtocol === 3) reply.boolean(lua.boolean(index));
        else if (lua.boolean(index)) reply.integer(1);
        else reply.null();
        break;
      case TABLE:
        if (depth >= MAX_DEPTH || !lua.reserve(16)) reply.error('ERR reached lua stack limit');
        else if (!this.#tagged(reply, index, depth + 1)) this.#array(reply, index, depth + 1);
        break;
      default:
        reply.null();
    }
    lua.setTop(index - 1);
  }

  /** Writes a table that stands for another type, such as `{ ok = 'FINE' }`. False if it is not one. */
  #tagged(reply: Reply, index: number, depth: number): boolean {
    const lua = this.#lua;
    if (lua.pushField(index, 'err') === STRING) reply.error(lua.cText(-1));
    else if (lua.pushField(index, 'ok') === STRING) reply.simple(lua.cText(-1));
    else if (lua.pushField(index, 'double') === NUMBER) reply.double(lua.number(-1));
    else if (lua.pushField(index, 'big_number') === STRING) reply.bigNumber(lua.text(-1).replace(/[\r\n]/g, ' '));
    else if (this.#pushVerbatim(index)) reply.verbatim(lua.cText(-2), lua.bytes(-1));
    else if (lua.pushField(index, 'map') === TABLE) this.#entries(reply, lua.top(), true, depth);
    else if (lua.pushField(index, 'set') === TABLE) this.#entries(reply, lua.top(), false, depth);
    else return false;
    return true;
  }

  /** If the table is a verbatim string, its format and its text are then on top. */
  #pushVerbatim(index: number): boolean {
    const lua = this.#lua;
    return (
      lua.pushField(index, 'verbatim_string') === TABLE &&
      lua.pushField(-1, 'format') === STRING &&
      lua.pushField(-2, 'string') === STRING
    );
  }

  #entries(reply: Reply, index: number, isMap: boolean, depth: number): void {
    const lua = this.#lua;
    let count = 0;
    lua.pushNil();
    for (; lua.next(index); lua.pop()) count++;
    if (isMap) reply.map(count);
    else reply.set(count);
    lua.pushNil();
    while (lua.next(index)) {
      lua.pushCopy(-2);
      this.#pop(reply, depth);
      if (isMap) this.#pop(reply, depth);
      else lua.pop();
    }
  }

  /** An array ends before its first nil. */
  #array(reply: Reply, index: number, depth: number): void {
    const lua = this.#lua;
    let length = 0;
    for (; ; length++) {
      lua.setTop(index);
      lua.pushElement(index, length + 1);
      if (lua.type(-1) === NIL) break;
    }
    lua.pop();
    reply.array(length);
    for (let key = 1; key <= length; key++) {
      lua.pushElement(index, key);
      this.#pop(reply, depth);
    }
  }
}
