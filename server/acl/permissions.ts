import type { CommandSpec } from '../commands/command.ts';
import { keyPositions } from '../commands/key-positions.ts';
import { keyUsesOf } from '../commands/key-use.ts';
import { assert } from '../host/assert.ts';
import type { SelectorRules } from './rules.ts';
import { Selector } from './selector.ts';
import { lowerCase, type Vocabulary } from './vocabulary.ts';

/** From the least telling to the most. Of several selectors' reasons, the most telling is reported. */
const REASONS = ['command', 'key', 'channel'] as const;

export interface Denial {
  readonly reason: (typeof REASONS)[number];
  /** The position of the argument that was refused, or 0 for the command. */
  readonly at: number;
}

const COMMAND_DENIED: Denial = { reason: 'command', at: 0 };

/** How many of the arguments after the name are channels. Leaving a channel needs no right to it. */
const CHANNEL_COUNTS = new Map([
  ['publish', 1],
  ['spublish', 1],
  ['subscribe', Infinity],
  ['psubscribe', Infinity],
  ['ssubscribe', Infinity],
]);

/** A selector that allows a command, and what it has yet to check of the arguments. */
interface Grant {
  readonly selector: Selector;
  readonly firstArguments: 'any' | readonly string[];
  readonly checksKeys: boolean;
  readonly channelCount: number;
}

/** What the rules say of one command. */
interface Verdict {
  readonly command: CommandSpec;
  /** It is allowed whatever its arguments. */
  readonly isFree: boolean;
  readonly grants: readonly Grant[];
}

/** What a user may do. It never changes. The rules are worked through once for each command, when it is first used. */
export class Permissions {
  readonly isUnrestricted: boolean;
  /** The selectors as JSON, from which another member can make the same permissions. */
  readonly text: string;
  readonly #selectors: readonly Selector[];
  readonly #vocabulary: Vocabulary;
  readonly #verdicts = new Map<string, Verdict>();

  constructor(selectors: readonly SelectorRules[], vocabulary: Vocabulary) {
    this.text = JSON.stringify(selectors);
    this.#selectors = selectors.map((rules) => new Selector(rules));
    this.#vocabulary = vocabulary;
    this.isUnrestricted = this.#selectors.some((each) => each.hasAllCommands && each.hasAllKeys && each.hasAllChannels);
  }

  /** Undefined if the command is allowed. `name` is its name in the table. */
  denial(name: string, args: readonly Buffer[]): Denial | undefined {
    if (this.isUnrestricted) return undefined;
    const verdict = this.#verdicts.get(name) ?? this.#judge(name);
    if (verdict.isFree) return undefined;
    let reported = COMMAND_DENIED;
    for (const grant of verdict.grants) {
      const denial = denialBy(grant, verdict.command, args);
      if (denial === undefined) return undefined;
      const rank = REASONS.indexOf(denial.reason) - REASONS.indexOf(reported.reason);
      if (rank > 0 || (rank === 0 && denial.at > reported.at)) reported = denial;
    }
    return reported;
  }

  /** Whether a selector that allows the command may also read every key. */
  readsAnyKey(name: string, args: readonly Buffer[]): boolean {
    const { command, grants } = this.#verdicts.get(name) ?? this.#judge(name);
    return grants.some((grant) => grant.selector.readsAnyKey && denialBy(grant, command, args) === undefined);
  }

  /** Whether a subscription that was made earlier may stay. */
  allowsChannel(channel: Buffer, isPattern: boolean): boolean {
    return this.#selectors.some((selector) => selector.allowsChannel(channel, isPattern));
  }

  #judge(name: string): Verdict {
    const command = this.#vocabulary.commands.get(name);
    assert(command !== undefined, 'only commands of the table are run');
    const hasKeys = command.keys !== undefined && command.group !== 'pubsub';
    const grants = this.#selectors
      .map((selector) => ({
        selector,
        firstArguments: selector.firstArgumentsOf(command),
        checksKeys: hasKeys && !selector.hasAllKeys,
        channelCount: selector.hasAllChannels ? 0 : (CHANNEL_COUNTS.get(name) ?? 0),
      }))
      .filter(({ firstArguments }) => firstArguments === 'any' || firstArguments.length > 0);
    const isFree = grants.some((each) => each.firstArguments === 'any' && !each.checksKeys && each.channelCount === 0);
    const verdict = { command, isFree, grants };
    this.#verdicts.set(name, verdict);
    return verdict;
  }
}

function denialBy(grant: Grant, command: CommandSpec, args: readonly Buffer[]): Denial | undefined {
  const { selector, firstArguments } = grant;
  if (firstArguments !== 'any' && !isAmong(args.at(1), firstArguments)) return COMMAND_DENIED;
  for (let at = 1; at <= grant.channelCount && at < args.length; at++) {
    if (!selector.allowsChannel(args[at], command.name === 'psubscribe')) return { reason: 'channel', at };
  }
  return grant.checksKeys ? keyDenialBy(selector, command, args) : undefined;
}

function isAmong(arg: Buffer | undefined, words: readonly string[]): boolean {
  return words.some((word) => arg?.length === word.length && lowerCase(arg.toString('latin1')) === word);
}

/** It names the refused key that stands first. Positions come in any order. */
function keyDenialBy(selector: Selector, command: CommandSpec, args: readonly Buffer[]): Denial | undefined {
  const positions = keyPositions(command.keys, args);
  const uses = keyUsesOf(command, args);
  let first = args.length;
  let refused = args.length;
  for (const at of positions) first = Math.min(first, at);
  for (const at of positions) {
    if (at < refused && !selector.allowsKey(args[at], uses[at === first ? 0 : 1])) refused = at;
  }
  return refused === args.length ? undefined : { reason: 'key', at: refused };
}
