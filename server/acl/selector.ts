import type { CommandSpec } from '../commands/command.ts';
import { matchesGlob } from '../commands/glob.ts';
import type { KeyUse } from '../commands/key-use.ts';
import type { SelectorRules } from './rules.ts';
import { containerOf, lowerCase } from './vocabulary.ts';

interface KeyPattern {
  readonly glob: Buffer;
  readonly read: boolean;
  readonly write: boolean;
}

/** The rules of a selector, in the form in which arguments are checked against them. */
export class Selector {
  readonly hasAllKeys: boolean;
  readonly hasAllChannels: boolean;
  readonly readsAnyKey: boolean;
  readonly #commands: readonly string[];
  readonly #keys: readonly KeyPattern[];
  readonly #channels: readonly Buffer[];

  constructor({ commands, keys, channels }: SelectorRules) {
    this.hasAllKeys = keys === 'all';
    this.hasAllChannels = channels === 'all';
    this.readsAnyKey = keys === 'all' || keys.some(({ pattern, read }) => read && pattern === '*');
    this.#commands = commands;
    this.#keys =
      keys === 'all' ? [] : keys.map(({ pattern, read, write }) => ({ glob: bytesOf(pattern), read, write }));
    this.#channels = channels === 'all' ? [] : channels.map(bytesOf);
  }

  get hasAllCommands(): boolean {
    return this.#commands.length === 1 && this.#commands[0] === '+@all';
  }

  /** The first arguments, in lower case, with which the command is allowed. None if it is not allowed at all. */
  firstArgumentsOf({ name, categories, flags, subcommands }: CommandSpec): 'any' | string[] {
    if (flags.includes('no_auth')) return 'any';
    const targets = ['@all', name, containerOf(name), ...categories.map((category) => `@${category}`)];
    let allowed: 'any' | string[] = [];
    for (const rule of this.#commands) {
      if (targets.includes(rule.slice(1))) {
        allowed = rule.startsWith('+') ? 'any' : [];
      } else if (allowed !== 'any' && subcommands.length === 0 && rule.startsWith(`+${name}|`)) {
        allowed.push(lowerCase(rule.slice(name.length + 2)));
      }
    }
    return allowed;
  }

  /** As in Redis, one pattern must give both rights if both are needed. */
  allowsKey(key: Buffer, { reads, writes }: KeyUse): boolean {
    for (const { glob, read, write } of this.#keys) {
      if ((read || !reads) && (write || !writes) && matchesGlob(glob, key)) return true;
    }
    return this.hasAllKeys;
  }

  /** A pattern of PSUBSCRIBE is allowed only if it is one of the selector's, letter for letter. */
  allowsChannel(channel: Buffer, isPattern: boolean): boolean {
    for (const glob of this.#channels) if (isPattern ? glob.equals(channel) : matchesGlob(glob, channel)) return true;
    return this.hasAllChannels;
  }
}

function bytesOf(text: string): Buffer {
  return Buffer.from(text, 'latin1');
}
