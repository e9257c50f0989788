import { MAX_LIBRARY_FUNCTIONS } from '../host/limits.ts';
import { FUNCTION, type Lua, NIL, TABLE } from './lua.ts';
import { raiseError } from './redis-library.ts';
import { BAD_NAME, isValidName, SCRIPT_FLAGS, type ScriptFlag } from './shebang.ts';

/** A function as its library declares it. */
export interface FunctionInfo {
  readonly name: string;
  readonly description: string | undefined;
  readonly flags: readonly ScriptFlag[];
}

/**
 * `redis.register_function`. It adds its function to `functions` and returns its name there, with the callback on top
 * of the stack. As FCALL ignores letter case, that name is in lower case.
 */
export function registerFunction(lua: Lua, functions: Map<string, FunctionInfo>): string {
  const count = lua.top();
  if (count < 1 || count > 2) raiseError(lua, 'wrong number of arguments to redis.register_function');
  const info = count === 1 ? readNamedArguments(lua) : readPositionalArguments(lua);
  if (!isValidName(info.name)) raiseError(lua, BAD_NAME);
  const key = info.name.toLowerCase();
  if (functions.has(key)) raiseError(lua, 'Function already exists in the library');
  if (functions.size === MAX_LIBRARY_FUNCTIONS) {
    raiseError(lua, `a library may register at most ${MAX_LIBRARY_FUNCTIONS} functions`);
  }
  functions.set(key, info);
  return key;
}

function readPositionalArguments(lua: Lua): FunctionInfo {
  if (!lua.isString(1)) raiseError(lua, 'first argument to redis.register_function must be a string');
  if (lua.type(2) !== FUNCTION) raiseError(lua, 'second argument to redis.register_function must be a function');
  return { name: lua.text(1), description: undefined, flags: [] };
}

function readNamedArguments(lua: Lua): FunctionInfo {
  if (lua.type(1) !== TABLE) {
    raiseError(
      lua,
      'calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).',
    );
  }
  const text = (key: string): string =>
    lua.isString(-1)
      ? lua.text(-1)
      : raiseError(lua, `${key} argument given to redis.register_function must be a string`);

  let name: string | undefined;
  let description: string | undefined;
  let flags: ScriptFlag[] = [];
  const callback = 2;
  lua.setTop(callback);
  lua.pushNil();
  for (; lua.next(1); lua.pop()) {
    if (!lua.isString(-2)) raiseError(lua, 'unknown argument given to redis.register_function');
    const key = lua.cText(-2).toLowerCase();
    if (key === 'function_name') {
      name = text(key);
    } else if (key === 'description') {
      description = text(key);
    } else if (key === 'flags') {
      flags = readFlags(lua);
    } else if (key === 'callback') {
      if (lua.type(-1) !== FUNCTION) {
        raiseError(lua, 'callback argument given to redis.register_function must be a function');
      }
      lua.pushCopy(-1);
      lua.replace(callback);
    } else {
      raiseError(lua, 'unknown argument given to redis.register_function');
    }
  }
  if (name === undefined) raiseError(lua, 'redis.register_function must get a function name argument');
  if (lua.type(callback) === NIL) raiseError(lua, 'redis.register_function must get a callback argument');
  return { name, description, flags };
}

function readFlags(lua: Lua): ScriptFlag[] {
  if (lua.type(-1) !== TABLE) {
    raiseError(lua, 'flags argument to redis.register_function must be a table representing function flags');
  }
  const given = new Set<string>();
  for (let key = 1; ; key++) {
    lua.pushElement(-1, key);
    if (lua.type(-1) === NIL) break;
    const name = lua.cText(-1).toLowerCase();
    if (!SCRIPT_FLAGS.some((flag) => flag === name)) raiseError(lua, 'unknown flag given');
    given.add(name);
    lua.pop();
  }
  lua.pop();
  return SCRIPT_FLAGS.filter((flag) => given.has(flag));
}
