import type { Pointer } from './lua-module.ts';
import { type Handle, type Lua, type Native, TABLE } from './lua.ts';

const READONLY = 'Attempt to modify a readonly table';

/**
 * Read-only tables, which Lua 5.1 lacks. A view is an empty table whose metatable reads from a hidden one and refuses
 * to write. The few builtins that bypass metatables are wrapped, so that they treat a view as it appears.
 */
export class ReadonlyViews {
  readonly #lua: Lua;
  readonly #refuse: number;
  /** The table that each view shows. */
  readonly #contents = new Map<Pointer, Handle>();

  constructor(lua: Lua) {
    this.#lua = lua;
    this.#refuse = lua.machine.addFunction(() => lua.fail(READONLY));
  }

  /** Replaces the table on top by a view of it. Both are kept for good. */
  protect(): void {
    const lua = this.#lua;
    const contents = lua.keep();
    lua.pushTable();
    lua.pushTable();
    lua.pushClosure(this.#refuse, 0);
    lua.setField(-2, '__newindex');
    lua.pushBoolean(false);
    lua.setField(-2, '__metatable');
    lua.setMetatable(-2);
    this.show(contents);
    lua.pushCopy(-1);
    lua.keep();
  }

  /** Makes the view on top show another table. */
  show(contents: Handle): void {
    const lua = this.#lua;
    this.#contents.set(lua.identity(-1), contents);
    lua.pushMetatable(-1);
    lua.pushKept(contents);
    lua.setField(-2, '__index');
    lua.pop();
  }

  /** Wraps a builtin that writes raw to its first argument. */
  writing(builtin: Native): Native {
    return () => {
      if (!this.#contents.has(this.#lua.identity(1))) return builtin();
      this.#lua.pushText(READONLY);
      return this.#lua.raise();
    };
  }

  /** Wraps a builtin that reads raw from its first argument, and neither returns it nor passes it on. */
  reading(builtin: Native): Native {
    return () => {
      const contents = this.#contents.get(this.#lua.identity(1));
      if (contents !== undefined) {
        this.#lua.pushKept(contents);
        this.#lua.replace(1);
      }
      return builtin();
    };
  }

  /** `pairs`. Ordinary tables get the builtin `next`, which is faster than the one that reads views. */
  pairs(builtinNext: Handle, viewNext: Handle): Native {
    const lua = this.#lua;
    return () => {
      lua.checkType(1, TABLE);
      lua.pushKept(this.#contents.has(lua.identity(1)) ? viewNext : builtinNext);
      lua.pushCopy(1);
      lua.pushNil();
      return 3;
    };
  }
}
