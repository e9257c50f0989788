import { assert } from '../host/assert.ts';

const IMPORT_SECTION = 2;
const GLOBAL_SECTION = 6;
const CODE_SECTION = 10;
const HEADER_BYTES = 8;

const LOOP = 0x03;
const IF = 0x04;
const END = 0x0b;
const BR_TABLE = 0x0e;
const CALL = 0x10;
const GLOBAL_GET = 0x23;
const GLOBAL_SET = 0x24;
const I32_CONST = 0x41;
const F32_CONST = 0x43;
const F64_CONST = 0x44;
const I32_EQZ = 0x45;
const I32_SUB = 0x6b;
const LAST_KNOWN_OPCODE = 0xc4;
const NO_RESULT = 0x40;
const I32 = 0x7f;
const MUTABLE = 1;

/**
 * Rewrites a WebAssembly module so that every turn of every loop burns one unit of fuel. When the fuel is gone it calls
 * the imported function `refuel`, of type `() => i32`, which returns more or throws.
 *
 * Lua's own hook fires only between Lua instructions, so it cannot stop a pattern match, a sort or a compilation.
 * Anything that runs long in C is a loop, though.
 *
 * `mend` may change the code of each function first.
 */
export function meterLoops(binary: Buffer, refuel: string, mend: (code: Buffer) => Buffer): Buffer {
  const module = new Reader(binary.subarray(HEADER_BYTES));
  const parts = [binary.subarray(0, HEADER_BYTES)];
  let refuelIndex = -1;
  let fuelIndex = -1;
  while (!module.done) {
    const id = module.byte();
    let content = module.sized();
    if (id === IMPORT_SECTION) {
      refuelIndex = importedFunctions(content).indexOf(refuel);
    } else if (id === GLOBAL_SECTION) {
      const globals = new Reader(content);
      fuelIndex = globals.integer();
      const fuel = Buffer.of(I32, MUTABLE, I32_CONST, 1, END);
      content = Buffer.concat([Buffer.from(leb128(fuelIndex + 1)), content.subarray(globals.offset), fuel]);
    } else if (id === CODE_SECTION) {
      assert(refuelIndex >= 0 && fuelIndex >= 0, `the module imports ${refuel} and has globals`);
      content = meterFunctions(content, burnFuel(fuelIndex, refuelIndex), mend);
    }
    parts.push(Buffer.of(id, ...leb128(content.length)), content);
  }
  return Buffer.concat(parts);
}

function importedFunctions(section: Buffer): string[] {
  const imports = new Reader(section);
  return Array.from({ length: imports.integer() }, () => {
    imports.sized();
    const name = imports.sized().toString();
    assert(imports.byte() === 0, 'the module imports only functions');
    imports.integer();
    return name;
  });
}

/** `if (--fuel === 0) fuel = refuel()` */
function burnFuel(fuelIndex: number, refuelIndex: number): Buffer {
  const get = [GLOBAL_GET, ...leb128(fuelIndex)];
  const set = [GLOBAL_SET, ...leb128(fuelIndex)];
  const refill = [CALL, ...leb128(refuelIndex), ...set];
  return Buffer.of(...get, I32_CONST, 1, I32_SUB, ...set, ...get, I32_EQZ, IF, NO_RESULT, ...refill, END);
}

function meterFunctions(section: Buffer, burn: Buffer, mend: (code: Buffer) => Buffer): Buffer {
  const functions = new Reader(section);
  const count = functions.integer();
  const parts: Buffer[] = [Buffer.from(leb128(count))];
  for (let i = 0; i < count; i++) {
    const body = meterFunction(mend(functions.sized()), burn);
    parts.push(Buffer.from(leb128(body.length)), body);
  }
  return Buffer.concat(parts);
}

function meterFunction(body: Buffer, burn: Buffer): Buffer {
  const code = new Reader(body);
  code.skipIntegers(2 * code.integer());
  const parts: Buffer[] = [];
  let copied = 0;
  while (!code.done) {
    const opcode = code.byte();
    assert(opcode <= LAST_KNOWN_OPCODE, 'the module uses only instructions whose length is known here');
    if (opcode === F32_CONST) code.offset += 4;
    else if (opcode === F64_CONST) code.offset += 8;
    else code.skipIntegers(opcode === BR_TABLE ? code.integer() + 1 : immediatesOf(opcode));
    if (opcode === LOOP) {
      parts.push(body.subarray(copied, code.offset), burn);
      copied = code.offset;
    }
  }
  return Buffer.concat([...parts, body.subarray(copied)]);
}

/** How many variable-length integers follow an opcode. */
function immediatesOf(opcode: number): number {
  if (opcode >= 0x02 && opcode <= 0x04) return 1; // block, loop, if
  if (opcode === 0x0c || opcode === 0x0d || opcode === CALL) return 1; // br, br_if
  if (opcode === 0x11) return 2; // call_indirect
  if (opcode >= 0x20 && opcode <= 0x26) return 1; // locals, globals, tables
  if (opcode >= 0x28 && opcode <= 0x3e) return 2; // loads, stores
  if (opcode >= 0x3f && opcode <= 0x42) return 1; // memory.size, memory.grow, integer constants
  return 0;
}

function leb128(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...leb128(value >>> 7)];
}

class Reader {
  readonly #bytes: Buffer;
  offset = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get done(): boolean {
    return this.offset >= this.#bytes.length;
  }

  byte(): number {
    return this.#bytes[this.offset++];
  }

  integer(): number {
    const byte = this.byte();
    return byte >= 0x80 ? (byte & 0x7f) + 0x80 * this.integer() : byte;
  }

  skipIntegers(count: number): void {
    for (let i = 0; i < count; i++) this.integer();
  }

  sized(): Buffer {
    const size = this.integer();
    this.offset += size;
    return this.#bytes.subarray(this.offset - size, this.offset);
  }
}
