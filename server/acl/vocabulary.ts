import type { CommandSpec } from '../commands/command.ts';

/** Commands of Redis 7.0 that Firkin lacks. Rules written for Redis often name them, as in `+@all -debug`. */
const ABSENT: Readonly<Record<string, string>> = {
  '': `asking bgrewriteaof bgsave debug failover lolwut migrate module pfdebug pfselftest psync replconf replicaof
    save shutdown slaveof sync`,
  'client|': 'caching pause unpause',
  'cluster|': `addslots addslotsrange bumpepoch count-failure-reports countkeysinslot delslots delslotsrange failover
    flushslots forget getkeysinslot links meet replicas replicate reset saveconfig set-config-epoch setslot slaves`,
  'config|': 'rewrite',
  'latency|': 'graph histogram',
  'memory|': 'malloc-stats purge',
  'module|': 'help list load loadex unload',
};

/** The commands that rules can name. A subcommand's name is `container|name`. */
export class Vocabulary {
  readonly commands: ReadonlyMap<string, CommandSpec>;
  readonly #names: ReadonlySet<string>;
  readonly #containers: ReadonlySet<string>;

  constructor(commands: readonly CommandSpec[]) {
    const all = commands.flatMap((command) => [command, ...command.subcommands]);
    const absent = Object.entries(ABSENT).flatMap(([prefix, names]) => names.split(/\s+/).map((name) => prefix + name));
    this.commands = new Map(all.map((command) => [command.name, command]));
    this.#names = new Set([...this.commands.keys(), ...absent]);
    this.#containers = new Set([...this.#names].filter((name) => name.includes('|')).map(containerOf));
  }

  has(name: string): boolean {
    return this.#names.has(name);
  }

  isContainer(name: string): boolean {
    return this.#containers.has(name);
  }
}

/** What stands before the bar, or all of `name` if it has none. */
export function containerOf(name: string): string {
  return name.split('|', 1)[0];
}

/** Redis folds the case of ASCII letters only. */
export function lowerCase(text: string): string {
  return text.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase());
}
