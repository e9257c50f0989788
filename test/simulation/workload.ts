import { sleep } from '../../server/host/clock.ts';
import type { Command, Connection, Reply } from './client.ts';
import { check, checkHistory, type Operation, type Step } from './history.ts';
import type { SeededRandom } from './random.ts';
import type { World } from './world.ts';

/** Strings take `APPEND` and lists take `RPUSH`. Both show an entry that is skipped or applied twice. */
const STRINGS = ['s:a', 's:b', 's:c', 's:d'];
const KEYS = [...STRINGS, 'l:a', 'l:b'];
const ACCOUNTS = ['account:a', 'account:b', 'account:c', 'account:d'];
const VALUE_LENGTH = 3;
const TIMEOUT_MS = 1500;

/** Commands that belong together, and what to make of the reply to the last. */
interface Request {
  readonly commands: readonly Command[];
  onReply(reply: Reply): void;
}

const atomically = (commands: readonly Command[]) => [['MULTI'], ...commands, ['EXEC']];
const sumOf = (balances: Reply) => (balances as string[]).reduce((sum, balance) => sum + Number(balance), 0);
const valuesOf = (reply: Reply) =>
  Array.isArray(reply) ? (reply as string[]) : (`${reply ?? ''}`.match(/.../g) ?? []);

function commandFor({ key, value }: Step): Command {
  if (STRINGS.includes(key)) return value === undefined ? ['GET', key] : ['APPEND', key, value];
  return value === undefined ? ['LRANGE', key, 0, -1] : ['RPUSH', key, value];
}

/** The clients, and all that they have been told. */
export class Workload {
  readonly #world: World;
  readonly #random: SeededRandom;
  readonly #operations: Operation[] = [];
  /** For each key that was set once with a deadline: whether a reader has since found it gone. */
  readonly #mortals = new Map<string, boolean>();
  readonly #probes: Promise<boolean>[] = [];
  #instant = 0;
  #lastValue = 0;
  #stopped = false;

  constructor(world: World) {
    this.#world = world;
    this.#random = world.random.fork();
  }

  async run(): Promise<void> {
    await Promise.all(Array.from({ length: this.#world.plan.clients }, (_, client) => this.#runClient(client)));
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Resolves when the read has been sent, which is only if the write was acknowledged. */
  async writeThenRead(writeHost: string, readHost: string, between: () => void): Promise<void> {
    if (this.#stopped) return;
    const key = this.#random.pick(KEYS);
    const written = this.#once(writeHost, [this.#append(key)]);
    this.#probes.push(written);
    if (!(await written)) return;
    between();
    this.#probes.push(this.#once(readHost, [{ key }]));
  }

  /** Once all is healed: every member must take a write that spans all keys, and the history must be sound. */
  async conclude(hosts: readonly string[]): Promise<void> {
    for (const probe of this.#probes) await probe;
    for (const host of hosts) {
      const appendToAll = () =>
        this.#once(
          host,
          KEYS.map((key) => this.#append(key)),
        );
      await this.#world.eventually(`${host} serves a write to every shard`, appendToAll);
    }
    const reads = [...KEYS.map((key) => commandFor({ key })), ['MGET', ...ACCOUNTS]];
    const replies = await this.#world.eventually('the final read is served', async () => {
      const reply = await this.#world.call(hosts[0], ...atomically(reads));
      return Array.isArray(reply) && reply;
    });
    this.#checkBalances(replies.pop());
    checkHistory(this.#operations, new Map(KEYS.map((key, at) => [key, valuesOf(replies[at])])));
  }

  async #runClient(client: number): Promise<void> {
    const random = this.#random;
    const world = this.#world;
    while (!this.#stopped) {
      const connection = world.connect(random.pick(world.operator.members).name);
      const stale = client === 0 && random.chance(0.3);
      if (stale) connection.send([['READONLY']], TIMEOUT_MS);
      let previous: Operation | undefined;
      for (let rounds = random.between(1, 20); rounds > 0 && !connection.closed && !this.#stopped; rounds--) {
        if (!stale && random.chance(world.plan.crossShard / 5)) await this.#transferWatching(connection);
        const requests = Array.from({ length: random.pick([1, 1, 1, 2, 4]) }, () => {
          if (!stale && random.chance(0.35))
            return random.chance(world.plan.crossShard) ? this.#banking() : this.#churn();
          return this.#requestFor((previous = this.#operation(this.#steps(stale), previous, stale)));
        });
        await this.#send(connection, requests);
        await sleep(world.clock, random.fraction() * world.plan.thinkMs);
      }
      connection.close();
    }
  }

  /** One operation on a connection of its own. Returns whether it was done. */
  async #once(host: string, steps: Step[]): Promise<boolean> {
    const connection = this.#world.connect(host);
    const operation = this.#operation(steps, undefined, false);
    await this.#send(connection, [this.#requestFor(operation)]);
    connection.close();
    return operation.outcome === 'done';
  }

  async #send(connection: Connection, requests: readonly Request[]): Promise<void> {
    const replies = connection.send(
      requests.flatMap(({ commands }) => commands),
      TIMEOUT_MS,
    );
    let end = 0;
    for (const { commands, onReply } of requests) {
      const reply = await replies[(end += commands.length) - 1];
      if (reply instanceof Error) this.#checkError(reply, commands);
      this.#world.count(
        reply === undefined ? 'unanswered' : reply instanceof Error ? reply.message.split(' ')[0] : 'answered',
      );
      onReply(reply);
    }
  }

  #checkError({ message }: Error, commands: readonly Command[]): void {
    const { diskWasFull, victim } = this.#world.nemesis;
    const expected =
      /^(TRYAGAIN|UNCERTAIN|EXECABORT|ERR this member has been removed)/.test(message) ||
      (diskWasFull && message.startsWith('OOM')) ||
      (victim !== undefined && /damaged/.test(message));
    check(expected, () => `unexpected error: ${message}, for ${commands.join('; ')}`);
  }

  #steps(readOnly: boolean): Step[] {
    const random = this.#random;
    const several = !readOnly && random.chance(this.#world.plan.crossShard);
    const writes = readOnly ? 0 : several ? random.pick([0, 0.5, 1]) : 0.5;
    return Array.from({ length: several ? random.between(2, 4) : 1 }, () => {
      const key = random.pick(KEYS);
      return random.chance(writes) ? this.#append(key) : { key };
    });
  }

  #append(key: string): Step {
    return { key, value: (++this.#lastValue).toString(36).padStart(VALUE_LENGTH, '0') };
  }

  #operation(steps: Step[], previous: Operation | undefined, stale: boolean): Operation {
    const name = `${steps.map((step) => commandFor(step).join(' ')).join(', ')} at ${this.#world.now}`;
    const operation: Operation = {
      name,
      steps,
      previous,
      stale,
      startedAt: ++this.#instant,
      endedAt: 0,
      outcome: 'unknown',
    };
    this.#operations.push(operation);
    return operation;
  }

  #requestFor(operation: Operation): Request {
    const { steps } = operation;
    const plain = steps.length === 1;
    const mget = !plain && steps.every(({ key, value }) => value === undefined && STRINGS.includes(key));
    const commands = mget ? [['MGET', ...steps.map(({ key }) => key)]] : steps.map(commandFor);
    return {
      commands: plain || mget ? commands : atomically(commands),
      onReply: (reply) => {
        operation.endedAt = ++this.#instant;
        this.#world.trace(() => `${operation.name}: ${reply}`);
        if (reply === undefined || (reply instanceof Error && reply.message.startsWith('UNCERTAIN'))) return;
        operation.outcome = reply instanceof Error ? 'refused' : 'done';
        if (reply instanceof Error) return;
        steps.forEach((step, at) => {
          const answer = plain ? reply : (reply as Reply[])[at];
          check(!(answer instanceof Error), () => `unexpected error: ${answer}, inside ${operation.name}`);
          if (step.value === undefined) step.seen = valuesOf(answer);
          else step.seen = Number(answer) / (STRINGS.includes(step.key) ? VALUE_LENGTH : 1);
        });
      },
    };
  }

  #banking(): Request {
    const random = this.#random;
    if (random.chance(0.5))
      return { commands: [['MGET', ...ACCOUNTS]], onReply: (reply) => this.#checkBalances(reply) };
    const amount = random.between(1, 1000);
    const moves = [
      ['DECRBY', random.pick(ACCOUNTS), amount],
      ['INCRBY', random.pick(ACCOUNTS), amount],
    ];
    return { commands: atomically(moves), onReply() {} };
  }

  /** It writes absolute balances, so a change that `WATCH` misses alters the total. */
  async #transferWatching(connection: Connection): Promise<void> {
    const from = this.#random.pick(ACCOUNTS);
    const to = this.#random.pick(ACCOUNTS.filter((account) => account !== from));
    const [watching, balances] = await Promise.all(
      connection.send(
        [
          ['WATCH', from, to],
          ['MGET', from, to],
        ],
        TIMEOUT_MS,
      ),
    );
    const ready = watching === 'OK' && Array.isArray(balances);
    const amount = this.#random.between(1, 1000);
    const commands = ready
      ? atomically([
          ['SET', from, Number(balances[0]) - amount],
          ['SET', to, Number(balances[1]) + amount],
        ])
      : [['UNWATCH']];
    await this.#send(connection, [{ commands, onReply() {} }]);
  }

  #checkBalances(reply: Reply): void {
    if (Array.isArray(reply)) check(sumOf(reply) === 0, () => `the accounts do not add up: ${reply}`);
  }

  /** Fills logs and segments with dead records, and keeps deadlines passing while clocks jump. */
  #churn(): Request {
    const random = this.#random;
    const key = `churn:${random.between(1, 8)}`;
    const choice = random.fraction();
    if (choice < 0.55) return { commands: [['SET', key, 'x'.repeat(random.between(1, 1500))]], onReply() {} };
    if (choice < 0.65) return { commands: [['DEL', key]], onReply() {} };
    const mortals = [...this.#mortals.keys()].slice(-2);
    if (choice < 0.72 || mortals.length === 0) {
      const mortal = `mortal:${++this.#lastValue}`;
      const onReply = (reply: Reply) => reply === 'OK' && this.#mortals.set(mortal, false);
      return { commands: [['SET', mortal, 'x', 'PX', random.between(10, 500)]], onReply };
    }
    const mortal = random.pick(mortals);
    const gone = this.#mortals.get(mortal);
    const onReply = (reply: Reply) => {
      check(!(gone && reply === 'x'), () => `${mortal} came back after it had expired`);
      if (reply === null) this.#mortals.set(mortal, true);
    };
    return { commands: [['GET', mortal]], onReply };
  }
}
