import { assert } from '../host/assert.ts';
import { ReplyError } from '../resp/reply.ts';
import type { CommandSpec } from './command.ts';
import { arityError, quotable } from './errors.ts';

const QUOTED_BYTES = 128;
const LONGEST_NAME_BYTES = 32;

interface Named<C> {
  readonly name: Buffer;
  readonly command: C;
  readonly subcommands: NameIndex<C> | undefined;
}

/** A hash table with linear probing, from the bytes of a name in any letter case. It is at most a quarter full. */
class NameIndex<C> {
  readonly #slots: (Named<C> | undefined)[];

  constructor(entries: readonly Named<C>[]) {
    this.#slots = Array.from({ length: 2 ** Math.ceil(Math.log2(4 * entries.length + 1)) }, () => undefined);
    for (const entry of entries) {
      const slot = this.#slotOf(entry.name);
      assert(this.#slots[slot] === undefined, `one command is called ${entry.name.toString()}`);
      assert(entry.name.length <= LONGEST_NAME_BYTES, 'names of commands are short');
      this.#slots[slot] = entry;
    }
  }

  get(name: Buffer): Named<C> | undefined {
    return name.length > LONGEST_NAME_BYTES ? undefined : this.#slots[this.#slotOf(name)];
  }

  #slotOf(name: Buffer): number {
    const mask = this.#slots.length - 1;
    let hash = 0;
    for (let i = 0; i < name.length; i++) hash = (Math.imul(hash, 31) + (name[i] | 0x20)) | 0;
    for (let slot = hash & mask; ; slot = (slot + 1) & mask) {
      const entry = this.#slots[slot];
      if (entry === undefined || isSameName(entry.name, name)) return slot;
    }
  }
}

function isSameName(lowerCase: Buffer, name: Buffer): boolean {
  if (lowerCase.length !== name.length) return false;
  for (let i = 0; i < name.length; i++) {
    const byte = name[i];
    if (lowerCase[i] !== (byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte)) return false;
  }
  return true;
}

function indexByName<C extends CommandSpec>(commands: readonly C[]): NameIndex<C> {
  return new NameIndex(
    commands.map((command) => ({
      name: Buffer.from(command.name.slice(command.name.indexOf('|') + 1)),
      command,
      subcommands: command.subcommands.length === 0 ? undefined : indexByName(command.subcommands),
    })),
  );
}

/** Finds the command that a request names, without allocating. */
export class CommandTable<C extends CommandSpec> {
  readonly commands: readonly C[];
  readonly #index: NameIndex<C>;

  constructor(commands: readonly C[]) {
    this.commands = commands;
    this.#index = indexByName(commands);
  }

  /** The command or subcommand that `args` names, whatever their number. */
  find(args: readonly Buffer[]): C | undefined {
    const entry = this.#index.get(args[0]);
    if (entry?.subcommands === undefined || args.length === 1) return entry?.command;
    return entry.subcommands.get(args[1])?.command;
  }

  /** Like `find`, but throws Redis's error for an unknown name or a wrong number of arguments. */
  resolve(args: readonly Buffer[]): C {
    const command = this.find(args);
    if (command === undefined) {
      throw this.#index.get(args[0]) === undefined ? unknownCommandError(args) : unknownSubcommandError(args);
    }
    if (!fitsArity(command, args.length)) throw arityError(command.name);
    return command;
  }
}

export function fitsArity({ arity }: CommandSpec, argumentCount: number): boolean {
  return arity < 0 ? argumentCount >= -arity : argumentCount === arity;
}

function unknownCommandError(args: readonly Buffer[]): ReplyError {
  let quoted = '';
  for (let i = 1; i < args.length && quoted.length < QUOTED_BYTES; i++) {
    quoted += `'${quotable(args[i], QUOTED_BYTES - quoted.length)}' `;
  }
  return new ReplyError(
    `ERR unknown command '${quotable(args[0], QUOTED_BYTES)}', with args beginning with: ${quoted}`,
  );
}

function unknownSubcommandError(args: readonly Buffer[]): ReplyError {
  const container = quotable(args[0]).toUpperCase();
  return new ReplyError(`ERR unknown subcommand '${quotable(args[1], QUOTED_BYTES)}'. Try ${container} HELP.`);
}
