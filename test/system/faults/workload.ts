import { setTimeout as sleep } from 'node:timers/promises';
import { Redis, ReplyError } from 'ioredis';
import type { SeededRandom } from '../../simulation/random.ts';
import { onCleanUp } from '../../support/clean-up.ts';
import { eventually } from '../../support/eventually.ts';
import type { Step, Transaction } from './history.ts';

/** Fresh keys after this many transactions keep values short, and each search of Porcupine's small. */
const TRANSACTIONS_PER_GROUP = 200;
const MAX_TRANSACTIONS = 1_000_000;
const MAX_THINK_MS = 20;
const WRITERS_PER_MEMBER = 3;
/** Writers outwait a failover. Readers give up soon, so that a member that lags is always being asked afresh. */
const WRITER_TIMEOUT_MS = 8000;
const READER_TIMEOUT_MS = 300;

interface Shape {
  /** No hash tags, so several keys lie in several shards. */
  readonly keys: number;
  write(keys: string[], word: string, random: SeededRandom): Step[];
}

function pickTwo(keys: string[], random: SeededRandom): string[] {
  const first = random.pick(keys);
  return [first, random.pick(keys.filter((key) => key !== first))];
}

const SHAPES = {
  register: { keys: 1, write: ([key], word) => [{ command: 'SET', key, argument: word }] },
  log: { keys: 1, write: ([key], word) => [{ command: 'APPEND', key, argument: word }] },
  registers: {
    keys: 4,
    write: (keys, word, random) => pickTwo(keys, random).map((key) => ({ command: 'SET', key, argument: word })),
  },
  logs: {
    keys: 4,
    write: (keys, word, random) => pickTwo(keys, random).map((key) => ({ command: 'APPEND', key, argument: word })),
  },
  bank: {
    keys: 5,
    write([journal, ...accounts], word, random) {
      const [from, to] = pickTwo(accounts, random);
      const amount = random.between(1, 99);
      return [
        { command: 'INCRBY', key: from, argument: String(-amount) },
        { command: 'INCRBY', key: to, argument: String(amount) },
        { command: 'APPEND', key: journal, argument: word },
      ];
    },
  },
} satisfies Record<string, Shape>;

export type ShapeName = keyof typeof SHAPES;
export const ONE_KEY: readonly ShapeName[] = ['register', 'log'];
export const MANY_KEYS: readonly ShapeName[] = ['registers', 'logs', 'bank'];

type Plan = Pick<Transaction, 'group' | 'token' | 'steps'>;

const nowMicros = (): number => Math.round(performance.now() * 1000);

/** ioredis clients on every member, which record all that they try. */
export class Workload {
  readonly history: Transaction[] = [];
  /** Error replies that Firkin has no business giving here. */
  readonly surprises: string[] = [];
  /** Acknowledged writes. */
  writes = 0;
  /** The clients of these ports only read. */
  readOnlyPorts: readonly number[] = [];
  readonly #ports: readonly number[];
  readonly #shapes: readonly ShapeName[];
  readonly #groups = new Map<string, string[]>();
  readonly #clients: Promise<void>[] = [];
  #planned = 0;
  #stopped = false;

  constructor(ports: readonly number[], shapes: readonly ShapeName[], random: SeededRandom) {
    this.#ports = ports;
    this.#shapes = shapes;
    onCleanUp(() => (this.#stopped = true));
    for (const port of ports) {
      for (let index = 0; index <= WRITERS_PER_MEMBER; index++) {
        this.#clients.push(this.#run(this.#clients.length, port, index < WRITERS_PER_MEMBER, random.fork()));
      }
    }
  }

  /** Waits until `count` more writes have been acknowledged. */
  async progress(count: number): Promise<void> {
    const target = this.writes + count;
    await eventually(() => this.writes >= target, { intervalMs: 5 });
  }

  /** Stops the clients, then reads every key through every member, which must all be running. */
  async finish(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.#clients);
    for (const port of this.#ports) {
      for (const [group, keys] of this.#groups) {
        await eventually(async () => {
          const redis = await connect(port, WRITER_TIMEOUT_MS);
          const answered = await this.#attempt(this.#clients.length, redis, { group, steps: readOf(keys) });
          redis.disconnect();
          return answered;
        });
      }
    }
  }

  async #run(client: number, port: number, writes: boolean, random: SeededRandom): Promise<void> {
    let redis: Redis | undefined;
    while (!this.#stopped && this.#planned < MAX_TRANSACTIONS) {
      await sleep(random.between(0, MAX_THINK_MS));
      redis ??= await connect(port, writes ? WRITER_TIMEOUT_MS : READER_TIMEOUT_MS).catch(() => sleep(50, undefined));
      if (redis === undefined) continue;
      const plan = this.#plan(writes && !this.readOnlyPorts.includes(port), random);
      if (await this.#attempt(client, redis, plan)) continue;
      redis.disconnect();
      redis = undefined;
    }
    redis?.disconnect();
  }

  #plan(writes: boolean, random: SeededRandom): Plan {
    const name = random.pick(this.#shapes);
    const group = `${name}-${Math.floor(this.#planned++ / (TRANSACTIONS_PER_GROUP * this.#shapes.length))}`;
    const keys = Array.from({ length: SHAPES[name].keys }, (_, index) => `${group}:${index}:key`);
    this.#groups.set(group, keys);
    if (!writes || random.chance(0.25)) return { group, steps: readOf(keys) };
    const token = `t${this.#planned.toString(36)}`;
    return { group, token, steps: SHAPES[name].write(keys, `${token} `, random) };
  }

  /** True if it got its results. */
  async #attempt(client: number, redis: Redis, plan: Plan): Promise<boolean> {
    const call = nowMicros();
    try {
      const results = await send(redis, plan.steps);
      const steps = plan.steps.map((step, index) => ({ ...step, result: String(results[index] ?? '') }));
      this.history.push({ ...plan, steps, client, call, return: nowMicros() });
      if (plan.token !== undefined) this.writes++;
      return true;
    } catch (error) {
      const reply = error instanceof ReplyError ? (error as Error).message : undefined;
      // A refusal is left out of the history, so that it is a violation if it shows.
      if (reply?.startsWith('TRYAGAIN')) return false;
      if (reply?.startsWith('UNCERTAIN') === false) this.surprises.push(reply);
      this.history.push({ ...plan, client, call });
      return false;
    }
  }
}

function readOf(keys: string[]): Step[] {
  return keys.map((key) => ({ command: 'GET', key }));
}

/** A client that never sends anything twice. */
async function connect(port: number, timeoutMs: number): Promise<Redis> {
  const redis = new Redis(port, '127.0.0.1', {
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    autoResendUnfulfilledCommands: false,
    commandTimeout: timeoutMs,
  }).on('error', () => {});
  await redis.connect().catch((error: unknown) => {
    redis.disconnect();
    throw error;
  });
  return redis;
}

async function send(redis: Redis, steps: readonly Step[]): Promise<unknown[]> {
  const commands = steps.map(({ command, key, argument }) => [command, key, ...(argument ? [argument] : [])]);
  const [[name, ...args]] = commands;
  if (steps.length === 1) return [await redis.call(name, args)];
  if (name === 'GET') return redis.mget(steps.map(({ key }) => key));
  if (name === 'SET') return Array(steps.length).fill(await redis.mset(commands.flatMap(([, ...pair]) => pair)));
  const replies = await redis.multi(commands.map(([command, ...rest]) => [command.toLowerCase(), ...rest])).exec();
  return replies!.map(([error, result]) => {
    if (error !== null) throw error;
    return result;
  });
}
