import { readdirSync } from 'node:fs';
import type { Args, Dice } from './dice.ts';
import type { Relaxation } from './relaxations.ts';

export interface Generator {
  /** The arguments after the command's name. Words in capitals count as keywords, whose case is varied. */
  args(g: Dice): Args;
  /** How often, beside the family's other commands. The default is 1. */
  weight?: number;
  /** How replies are compared if Redis leaves something open. Without it they are equal to the byte. */
  relax?: Relaxation;
  /**
   * Rejects a command, after mutation, that would block for good, exhaust memory, race with the clock or meet a
   * documented difference. `command[0]` is the name.
   */
  avoid?(command: readonly string[]): boolean;
  /** It has no answer but an error here. Any other generator that makes only errors fails the test. */
  alwaysFails?: boolean;
  /** Keeps it out of generated transactions. */
  outsideMulti?: boolean;
}

export interface Family {
  /** What `g.key()` prefers: the name of a type, or a word of the family's own (such as `geo`) for separate keys. */
  keyType: string;
  /** By name in capitals; a subcommand is `'XGROUP CREATE'`. */
  commands: Record<string, Generator | Generator['args']>;
  /** Whole commands that make sense only together. They are not mutated; each is compared as its generator says. */
  sequences?: Record<string, (g: Dice) => Args[]>;
  /** Commands for which redis-server 7.0 is no oracle, each with the reason and the test that covers it instead. */
  exempt?: Record<string, string>;
}

export type Families = ReadonlyMap<string, Family>;

/** Every file in families/, by its name. Each exports a `Family` as its default. */
export async function loadFamilies(): Promise<Families> {
  const files = readdirSync(new URL('families', import.meta.url)).sort();
  const names = files.map((file) => file.replace(/\.ts$/, ''));
  const modules = await Promise.all(names.map((name) => import(`./families/${name}.ts`)));
  return new Map(names.map((name, i) => [name, modules[i].default]));
}

export function generatorsOf(family: Family): [string, Generator][] {
  return Object.entries(family.commands).map(([name, entry]) => [
    name,
    typeof entry === 'function' ? { args: entry } : entry,
  ]);
}
