import { RawClient } from '../../support/raw-client.ts';
import { type Frame, isError, leavesOf, parseFrame, quote } from './frame.ts';
import { type Agree, clock, type Relaxation, unordered } from './relaxations.ts';

export type Command = readonly string[];

/** One connection to one server: sends the commands in one write. */
export type Send = (commands: readonly Command[]) => Promise<Frame[]>;

export interface Connections {
  readonly redis: Send;
  readonly firkin: Send;
}

const REPLY_TIMEOUT_MS = 30_000;
const SHOWN_COMMANDS = 40;
/** Of each reply, from shortly before the first difference. */
const SHOWN_BYTES = 800;
const DATABASES = 16;

export async function connect(port: number, protocol: 2 | 3): Promise<Send> {
  const client = await RawClient.connect(port);
  if (protocol === 3) await client.call('HELLO', 3);
  return async (commands) => {
    const timeout = setTimeout(() => client.close(), REPLY_TIMEOUT_MS);
    try {
      const replies = await client.pipeline(commands.map((words) => words.map((word) => Buffer.from(word, 'latin1'))));
      return replies.map((reply) => parseFrame(reply.toString('latin1')));
    } catch (cause) {
      throw new Error(`no reply from port ${port} to one of:\n${commands.map(show).join('\n')}`, { cause });
    } finally {
      clearTimeout(timeout);
    }
  };
}

const show = (command: Command): string => `  ${command.map(quote).join(' ')}`;

const READ_ALL: Record<string, (key: string) => [Command, Relaxation?]> = {
  string: (key) => [['GET', key]],
  list: (key) => [['LRANGE', key, '0', '-1']],
  set: (key) => [['SMEMBERS', key], unordered()],
  hash: (key) => [['HGETALL', key], unordered(2)],
  zset: (key) => [['ZRANGE', key, '0', '-1', 'WITHSCORES']],
  stream: (key) => [['XINFO', 'STREAM', key, 'FULL', 'COUNT', '0']],
};

/** Sends commands to both servers and throws a readable error at the first difference. */
export class Comparison {
  /** Says how to repeat the run, at the head of a failure. */
  title = '';
  readonly #relaxationOf: (command: Command) => Relaxation | undefined;
  readonly #pool: ReadonlySet<string>;
  readonly #history: Command[] = [];

  constructor(pool: readonly string[], relaxationOf: (command: Command) => Relaxation | undefined) {
    this.#pool = new Set(pool);
    this.#relaxationOf = relaxationOf;
  }

  /** Pipelines what it can. Returns Redis's replies. */
  async run(connections: Connections, commands: readonly Command[]): Promise<Frame[]> {
    const replies: Frame[] = [];
    let start = 0;
    for (const [i, command] of commands.entries()) {
      const relaxation = this.#relaxationOf(command);
      if (relaxation === undefined || !('run' in relaxation)) continue;
      replies.push(...(await this.#pipeline(connections, commands.slice(start, i))));
      replies.push(await this.#runAlone(connections, command, relaxation));
      start = i + 1;
    }
    return [...replies, ...(await this.#pipeline(connections, commands.slice(start)))];
  }

  /** Compares every key of every database: its type, deadline and contents. Leaves database 0 selected. */
  async compareKeyspaces(connections: Connections): Promise<void> {
    const databases = Array.from({ length: DATABASES }, (_, i) => String(DATABASES - 1 - i));
    const listings = await this.#read(
      connections,
      databases.flatMap((database) => [[['SELECT', database]], [['KEYS', '*'], unordered()]]),
    );
    for (const [i, database] of databases.entries()) {
      const keys = leavesOf(listings[2 * i + 1]);
      if (keys.length === 0 && database !== '0') continue;
      const [, ...types] = await this.#read(connections, [
        [['SELECT', database]],
        ...keys.map((key): [Command] => [['TYPE', key]]),
      ]);
      await this.#read(
        connections,
        keys.flatMap((key, k) => [READ_ALL[types[k].text](key), [['PEXPIRETIME', key], clock('ms')]]),
      );
    }
  }

  async #read({ redis, firkin }: Connections, reads: [Command, Relaxation?][]): Promise<Frame[]> {
    const commands = reads.map(([command]) => command);
    const [expected, actual] = await Promise.all([redis(commands), firkin(commands)]);
    for (const [i, [command, relaxation = this.#relaxationOf(command)]] of reads.entries()) {
      if (agrees(relaxation, expected[i], actual[i], command)) continue;
      const keys = [...leavesOf(expected[i]), ...leavesOf(actual[i])];
      const strays = command[0] === 'KEYS' ? keys.filter((key) => keys.indexOf(key) === keys.lastIndexOf(key)) : [];
      this.#fail('the keyspaces are equal', command, expected[i], actual[i], strays);
    }
    return expected;
  }

  async #pipeline({ redis, firkin }: Connections, commands: readonly Command[]): Promise<Frame[]> {
    const [expected, actual] = await Promise.all([redis(commands), firkin(commands)]);
    let queued: Command[] = [];
    for (const [i, command] of commands.entries()) {
      const name = command[0].toUpperCase();
      const [wanted, got] = [expected[i], actual[i]];
      if (name === 'EXEC' && wanted.items.length > 0 && wanted.items.length === got.items.length) {
        for (const [q, inner] of queued.entries()) this.#check(inner, wanted.items[q], got.items[q]);
      } else {
        this.#check(command, wanted, got);
      }
      if (name === 'MULTI' && !isError(wanted)) queued = [];
      if (wanted.raw === '+QUEUED\r\n') queued.push(command);
      this.#history.push(command);
    }
    return expected;
  }

  #check(command: Command, expected: Frame, actual: Frame): void {
    if (agrees(this.#relaxationOf(command), expected, actual, command)) return;
    this.#fail('the replies are equal', command, expected, actual);
  }

  async #runAlone(
    connections: Connections,
    command: Command,
    relaxation: Exclude<Relaxation, { agree: Agree }>,
  ): Promise<Frame> {
    const latest: Partial<Record<keyof Connections, Frame>> = {};
    let reply: Frame | undefined;
    const sendTo = async (server: keyof Connections, words: Command): Promise<Frame> => {
      const [frame] = await connections[server]([words]);
      if (server === 'firkin') reply ??= frame;
      return (latest[server] = frame);
    };
    await relaxation.run({
      command,
      redis: (...words) => sendTo('redis', words),
      firkin: (...words) => sendTo('firkin', words),
      require: (condition, rule) => void (condition || this.#fail(rule, command, latest.redis, latest.firkin)),
    });
    this.#history.push(command);
    return reply ?? this.#fail('the relaxation sends the command to Firkin', command);
  }

  #fail(rule: string, command: Command, expected?: Frame, actual?: Frame, moreKeys: string[] = []): never {
    const keys = new Set([...command.filter((word) => this.#pool.has(word)), ...moreKeys]);
    const related = this.#history.filter(
      (earlier) =>
        keys.size === 0 || /^(FLUSHALL|FLUSHDB|SWAPDB)$/i.test(earlier[0]) || earlier.some((word) => keys.has(word)),
    );
    const [wanted, got] = [expected?.raw ?? '', actual?.raw ?? ''];
    let equalBytes = 0;
    while (equalBytes < wanted.length && wanted[equalBytes] === got[equalBytes]) equalBytes++;
    const from = Math.max(0, equalBytes - SHOWN_BYTES / 4);
    const showReply = (raw: string): string =>
      (from > 0 ? `from byte ${from}: ` : '') + quote(raw.slice(from, from + SHOWN_BYTES));
    throw new Error(
      [
        this.title,
        'Earlier commands on its keys:',
        ...related.slice(-SHOWN_COMMANDS).map(show),
        `It is not true that ${rule}, at:`,
        show(command),
        `Redis:  ${showReply(wanted)}`,
        `Firkin: ${showReply(got)}`,
      ].join('\n'),
    );
  }
}

function agrees(relaxation: Relaxation | undefined, expected: Frame, actual: Frame, command: Command): boolean {
  if (expected.raw === actual.raw) return true;
  if (relaxation === undefined || !('agree' in relaxation) || isError(expected) || isError(actual)) return false;
  return relaxation.agree(expected, actual, command);
}
