import { KIB, MIB } from '../host/limits.ts';
import type { Budget } from './budget.ts';
import type { LuaApi, LuaImports, LuaModule, Pointer, State } from './lua-module.ts';

const PAGE_BYTES = 64 * KIB;
/** Each of these is one slice of the budget. */
const TURNS_PER_SLICE = 20_000;
const COPIED_BYTES_PER_SLICE = MIB;
const STEPS_PER_SLICE = 1000;

/** How C's `longjmp`, and so every Lua error, travels through JavaScript frames. */
const LONGJMP = new Error('longjmp');

/** One instance of the Lua module: its memory, its function table and what its C code needs from a host. */
export class Machine implements LuaImports {
  readonly api: LuaApi;
  readonly budget: Budget;
  /** All of the memory. It is replaced when the memory grows, which any allocation may cause. */
  heap: Buffer;
  /** The same memory, as 32-bit words. */
  words: Int32Array;
  /** The Lua thread that is running. */
  state: State = 0;

  readonly #module: LuaModule;
  readonly #emptyStack: Pointer;
  readonly #tableFunctions: ((first: number, second?: number) => number)[] = [];
  #copiedBytes = 0;
  #steps = 0;

  constructor(module: LuaModule, budget: Budget) {
    this.#module = module;
    this.budget = budget;
    this.api = module.instantiate(this);
    this.heap = Buffer.from(this.api.memory.buffer);
    this.words = new Int32Array(this.api.memory.buffer);
    this.api.emscripten_stack_init();
    this.api.__wasm_call_ctors();
    this.#emptyStack = this.api.stackSave();
  }

  /** Makes a C function pointer of `native`, which finds its thread in `state`. */
  addFunction(native: () => number): number {
    const table = this.api.__indirect_function_table;
    const index = table.grow(1);
    const exported = this.#module.exported((state) => {
      const caller = this.state;
      this.state = state;
      const results = native();
      this.state = caller;
      return results;
    });
    table.set(index, exported);
    return index;
  }

  functionAt(tableIndex: number): (first: number, second?: number) => number {
    return (this.#tableFunctions[tableIndex] ??= this.api.__indirect_function_table.get(tableIndex));
  }

  /** Forgets the C frames that an exception has passed through. */
  resetStack(): void {
    this.api.stackRestore(this.#emptyStack);
  }

  /** Called by every loop in JavaScript whose length a script controls, since only loops in C are metered. */
  step(): void {
    if (++this.#steps < STEPS_PER_SLICE) return;
    this.#steps = 0;
    this.budget.spend();
  }

  chargeCopy(sizeBytes: number): void {
    this.#copiedBytes += sizeBytes;
    if (this.#copiedBytes < COPIED_BYTES_PER_SLICE) return;
    this.#copiedBytes = 0;
    this.budget.spend();
  }

  invoke(tableIndex: number, first: number, second: number): void {
    const stack = this.api.stackSave();
    const state = this.state;
    try {
      this.functionAt(tableIndex)(first, second);
    } catch (thrown) {
      // Every `pcall` comes through here. It catches Lua's errors, and cannot see any other exception.
      if (thrown !== LONGJMP) throw thrown;
      this.state = state;
      this.api.stackRestore(stack);
      this.api.setThrew(1, 0);
    }
  }

  longjmp(): never {
    throw LONGJMP;
  }

  copy(target: Pointer, source: Pointer, size: number): void {
    this.chargeCopy(size);
    this.heap.copyWithin(target, source, source + size);
  }

  growMemory(sizeBytes: number): void {
    this.budget.checkMemory(sizeBytes);
    const roomyBytes = Math.min(sizeBytes * 1.25, this.budget.memoryLimitBytes);
    this.api.memory.grow(Math.ceil((roomyBytes - this.heap.length) / PAGE_BYTES));
    this.heap = Buffer.from(this.api.memory.buffer);
    this.words = new Int32Array(this.api.memory.buffer);
  }

  refuel(): number {
    this.budget.spend();
    return TURNS_PER_SLICE;
  }
}
