import { FUNCTION, type Lua, NIL } from './lua.ts';

/* `loadstring` and `load`, for source text only. Both return a function, or nil and a message. */

export function loadString(lua: Lua): number {
  lua.checkString(1);
  lua.setTop(2);
  if (lua.type(2) === NIL) {
    lua.pushCopy(1);
    lua.replace(2);
  }
  return compileArguments(lua);
}

/** Gathers the pieces first, so that no script runs while the compiler is half-way. */
export function loadPieces(lua: Lua): number {
  lua.checkType(1, FUNCTION);
  lua.setTop(2);
  if (lua.type(2) === NIL) {
    lua.pushName('=(load)');
    lua.replace(2);
  }
  lua.pushName('');
  for (;;) {
    lua.pushCopy(1);
    if (!lua.protectedCall(0, 1)) return failure(lua);
    if (lua.type(-1) === NIL) break;
    if (!lua.isString(-1)) {
      lua.pushName('reader function must return a string');
      return failure(lua);
    }
    if (lua.length(-1) === 0) break;
    lua.concat(2);
  }
  lua.pop();
  lua.replace(1);
  return compileArguments(lua);
}

function compileArguments(lua: Lua): number {
  lua.checkString(2);
  return lua.compile(1, 2) ? 1 : failure(lua);
}

function failure(lua: Lua): number {
  lua.pushNil();
  lua.insert(-2);
  return 2;
}
