import { type Command, Comparison, type Connections } from './comparison.ts';
import { Dice, type KeyType, keysOf, STRAY_KEYS } from './dice.ts';
import { type Families, type Family, type Generator, generatorsOf } from './family.ts';
import { isError } from './frame.ts';
import { mutate, plain } from './mutations.ts';

/** Between two comparisons of the whole keyspace. */
const ROUND_COMMANDS = 120;
const MAX_PIPELINE = 24;
const MAX_REJECTIONS = 200;

/** A command that changes a key of each type, and creates it if it is missing. */
const WRITES: Record<KeyType, (key: string, unique: string) => Command> = {
  string: (key, unique) => ['SET', key, unique],
  list: (key, unique) => ['RPUSH', key, unique],
  set: (key, unique) => ['SADD', key, unique],
  zset: (key, unique) => ['ZADD', key, '1', unique],
  hash: (key, unique) => ['HSET', key, unique, '1'],
  stream: (key, unique) => ['XADD', key, '3-*', 'a', unique],
};

/** Two clients of each server. The second one writes to keys that the first one watches. */
export type Clients = readonly [Connections, Connections];

/** Generates commands from one seed and has them compared. */
export class Workload {
  readonly comparison: Comparison;
  /** The names of the commands that have had a reply other than an error. */
  readonly succeeded = new Set<string>();
  readonly #dice: Dice;
  readonly #generators: ReadonlyMap<string, Generator>;
  readonly #writableTypes: KeyType[];

  constructor(families: Families, seed: number) {
    const all = [...families.values()];
    this.#generators = new Map(all.flatMap(generatorsOf));
    this.#writableTypes = (Object.keys(WRITES) as KeyType[]).filter((type) =>
      this.#generators.has(WRITES[type]('', '')[0]),
    );
    this.#dice = new Dice(seed);
    const keyTypes = new Set([...this.#writableTypes, ...all.map(({ keyType }) => keyType)]);
    this.#dice.pool = [...STRAY_KEYS, ...[...keyTypes].flatMap(keysOf)];
    this.comparison = new Comparison(this.#dice.pool, (command) => this.#generators.get(this.#nameOf(command))?.relax);
  }

  /** Runs about `length` commands of `families`, in pipelines and transactions. */
  async run(clients: Clients, families: readonly Family[], length: number): Promise<void> {
    const g = this.#dice;
    for (let done = 0; done < length; done += ROUND_COMMANDS) {
      await this.#tidy(clients[0]);
      for (let sent = 0; sent < ROUND_COMMANDS;) {
        const count = g.int(1, MAX_PIPELINE);
        if (g.chance(0.2)) sent += await this.#transaction(clients, families);
        else sent += await this.#send(clients[0], g.many(count, count, () => this.#next(g.pick(...families))).flat());
      }
      await this.comparison.compareKeyspaces(clients[0]);
    }
  }

  async #send(connections: Connections, commands: Command[]): Promise<number> {
    const replies = await this.comparison.run(connections, commands);
    for (const [i, reply] of replies.entries()) {
      if (!isError(reply) && reply.raw !== '+QUEUED\r\n') this.succeeded.add(this.#nameOf(commands[i]));
    }
    return commands.length;
  }

  /** Frees keys that another type has taken over, and sees to it that a key of each type exists to be mistaken. */
  async #tidy(connections: Connections): Promise<void> {
    const g = this.#dice;
    const types = await connections.redis(g.pool.map((key) => ['TYPE', key]));
    const commands: Command[] = [];
    for (const [i, key] of g.pool.entries()) {
      const home = this.#writableTypes.find((type) => keysOf(type).includes(key));
      const found = types[i].text;
      const remove = found !== 'none' && (home === undefined ? g.chance(0.3) : found !== home || g.chance(0.1));
      if (remove) commands.push(['DEL', key]);
      if (home !== undefined && (remove || found === 'none') && g.chance(0.5)) commands.push(this.#write(home, key));
    }
    await this.#send(connections, commands);
  }

  #write(type: KeyType, key: string): Command {
    return WRITES[type](key, String(this.#dice.tick()));
  }

  #next(family: Family): Command[] {
    const g = this.#dice;
    const sequences = Object.values(family.sequences ?? {});
    g.keyType = family.keyType;
    if (sequences.length > 0 && g.chance(0.06))
      return g
        .pick(...sequences)(g)
        .map(plain);
    return [this.#command(family, () => true)].filter((command) => command !== undefined);
  }

  #command(family: Family, fits: (generator: Generator) => boolean): Command | undefined {
    const g = this.#dice;
    const generators = generatorsOf(family).filter(([, generator]) => fits(generator));
    if (generators.length === 0) return undefined;
    const totalWeight = generators.reduce((sum, [, { weight = 1 }]) => sum + weight, 0);
    let point = g.fraction() * totalWeight;
    const [name, generator] = generators.find(([, { weight = 1 }]) => (point -= weight) < 0) ?? generators[0];
    g.keyType = family.keyType;
    for (let attempt = 0; attempt < MAX_REJECTIONS; attempt++) {
      const command = mutate(g, name, generator.args(g));
      if (generator.avoid?.(command) !== true) return command;
    }
    throw new Error(`the generator of ${name} avoids all that it makes`);
  }

  async #transaction([client, other]: Clients, families: readonly Family[]): Promise<number> {
    const g = this.#dice;
    const queueable = ({ outsideMulti, relax }: Generator): boolean => !outsideMulti && !(relax && 'run' in relax);
    const body = g.many(0, 6, () => this.#command(g.pick(...families), queueable)).filter((command) => !!command);
    if (g.chance(0.08))
      body.push(g.pick(['MULTI'], ['WATCH', g.anyKey()], ['UNWATCH'], ['NOSUCH', 'a'], ['EXEC', 'a']));
    if (g.chance(0.4)) {
      const type = g.pick(...this.#writableTypes);
      const [watched, touched] = [g.pick(...keysOf(type)), g.pick(...keysOf(type))];
      await this.#send(client, [['WATCH', watched, ...g.many(0, 2, () => g.anyKey())]]);
      const meddling = g.pick(this.#write(type, touched), ['DEL', touched], ['TYPE', watched], ['UNWATCH']);
      await this.#send(g.pick(client, other), [meddling]);
    }
    const ending = g.chance(0.9) ? [['EXEC']] : g.pick([['DISCARD']], [['EXEC'], ['EXEC']], [['DISCARD'], ['DISCARD']]);
    return this.#send(client, [mutate(g, 'MULTI', []).slice(0, 1), ...body, ...ending]);
  }

  #nameOf([name, subcommand = '']: Command): string {
    const full = `${name} ${subcommand}`.toUpperCase();
    return this.#generators.has(full) ? full : name.toUpperCase();
  }
}
