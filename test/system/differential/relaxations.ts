import { type Frame, isAggregate, isError, isNull, leavesOf, shapeOf } from './frame.ts';

/** Whether two replies to `command` are both right. It is asked only if they differ and neither is an error. */
export type Agree = (redis: Frame, firkin: Frame, command: readonly string[]) => boolean;

export interface Step {
  readonly command: readonly string[];
  redis(...command: string[]): Promise<Frame>;
  firkin(...command: string[]): Promise<Frame>;
  /** Fails the test, showing the latest reply of each server, unless `condition` holds. */
  require(condition: boolean, rule: string): void;
}

/**
 * A comparison for replies that Redis leaves open in part. It must still reject every reply that Redis could not have
 * given. One with `run` sends the command itself, leaves both keyspaces equal, and is never put in a transaction.
 */
export type Relaxation = { agree: Agree } | { run(step: Step): Promise<void> };

function groupsOf<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}

function sortedGroups(items: readonly Frame[], size: number): string[] {
  return groupsOf(items, size)
    .map((group) => group.map(({ raw }) => raw).join(''))
    .sort();
}

/** The order of a hash table. `groupSize` elements belong together: 2 for HGETALL. */
export function unordered(groupSize = 1): { agree: Agree } {
  return {
    agree: (redis, firkin) =>
      isAggregate(redis) &&
      redis.type === firkin.type &&
      sortedGroups(redis.items, groupSize).join('') === sortedGroups(firkin.items, groupSize).join(''),
  };
}

/** How far apart two servers may see one moment: a loaded machine can hold either up. Make deadlines differ by more. */
export const CLOCK_SLACK_MS = 20_000;

/** A number that depends on when the command ran. Negative numbers are codes, and must be equal. */
export function clock(unit: 'ms' | 's'): { agree: Agree } {
  const slack = unit === 'ms' ? CLOCK_SLACK_MS : CLOCK_SLACK_MS / 1000;
  return {
    agree(redis, firkin) {
      const [expected, actual] = [Number(redis.text), Number(firkin.text)];
      return redis.type === firkin.type && expected >= 0 && actual >= 0 && Math.abs(expected - actual) <= slack;
    },
  };
}

/** Contents that describe the server itself, such as its memory use. */
export const sameShape: { agree: Agree } = { agree: (redis, firkin) => shapeOf(redis) === shapeOf(firkin) };

/**
 * Compares the two replies value by value, with the comparison that `choose` gives for a place, or else to the byte.
 * `path` holds the indexes that lead to the place, and `label` is the text of the value before it, as in a map.
 */
export function within(choose: (label: string, path: readonly number[]) => { agree: Agree } | false): { agree: Agree } {
  function walk(redis: Frame, firkin: Frame, command: readonly string[], label: string, path: number[]): boolean {
    if (redis.raw === firkin.raw) return true;
    const chosen = path.length > 0 && choose(label, path);
    if (chosen) return chosen.agree(redis, firkin, command);
    return (
      isAggregate(redis) &&
      redis.type === firkin.type &&
      redis.text === firkin.text &&
      redis.items.every((item, i) => walk(item, firkin.items[i], command, redis.items[i - 1]?.text ?? '', [...path, i]))
    );
  }
  return { agree: (redis, firkin, command) => walk(redis, firkin, command, '', []) };
}

export interface RandomPick {
  /** A command that lists all that may be picked, such as `['SMEMBERS', key]`. */
  from(command: readonly string[]): string[];
  /** How many values make one pick: 2 with WITHVALUES. The default is 1. */
  groupSize?(command: readonly string[]): number;
  /** Whether a pick may come twice, as with a negative count. */
  repeats?(command: readonly string[]): boolean;
  /** For a command that removes its picks: what makes Redis as if it had picked like Firkin. */
  repair?(command: readonly string[], redisPicks: string[], firkinPicks: string[]): string[][];
}

/** As many picks as Redis makes, each of them possible. */
export function randomPick({ from, groupSize, repeats, repair }: RandomPick): Relaxation {
  return {
    async run({ command, redis, firkin, require }) {
      const size = groupSize?.(command) ?? 1;
      const picksOf = (frame: Frame): string[] => groupsOf(leavesOf(frame), size).map((pick) => JSON.stringify(pick));
      // A command that has lost its key has nothing to list, and fails on both servers.
      const possible = picksOf(await redis(...from(command).map((word) => word ?? '')));
      const [expected, actual] = await Promise.all([redis(...command), firkin(...command)]);
      if (expected.raw === actual.raw) return;
      require(!isError(expected) && shapeOf(expected) === shapeOf(actual), 'the replies have the same shape');
      const picks = picksOf(actual);
      require(picks.every((pick) => possible.includes(pick)), 'each pick exists');
      require(repeats?.(command) === true || new Set(picks).size === picks.length, 'no pick comes twice');
      for (const mend of repair?.(command, leavesOf(expected), leavesOf(actual)) ?? []) await redis(...mend);
    },
  };
}

const MAX_SCAN_CALLS = 10_000;

/**
 * SCAN and its kin: a whole iteration on each server finds the same. The cursor is `command[cursorAt]`. If it is not 0,
 * only errors are compared, since each server gives its cursors a meaning of its own.
 */
export function wholeScan(cursorAt: number, groupSize = 1): Relaxation {
  return {
    async run({ command, redis, firkin, require }) {
      const [expected, actual] = await Promise.all([redis(...command), firkin(...command)]);
      if (isError(expected) || isError(actual)) return require(expected.raw === actual.raw, 'the errors are equal');
      async function iterate(send: Step['redis'], page: Frame): Promise<string> {
        const found = new Set<string>();
        for (let calls = 0; calls < MAX_SCAN_CALLS; calls++) {
          const [cursor, elements] = page.items;
          require(page.items.length === 2 &&
            elements.type === '*' &&
            !isNull(elements), 'a page is a cursor and a list');
          require(/^\$\d+\r\n\d+\r\n$/.test(cursor.raw) && Number(cursor.text) < 2 ** 53, 'a cursor is below 2^53');
          for (const group of sortedGroups(elements.items, groupSize)) found.add(group);
          if (cursor.text === '0') return [...found].sort().join('');
          page = await send(...command.with(cursorAt, cursor.text));
        }
        throw new Error(`${command[0]} did not end in ${MAX_SCAN_CALLS} calls`);
      }
      const [wanted, found] = await Promise.all([iterate(redis, expected), iterate(firkin, actual)]);
      if (command[cursorAt] === '0') require(wanted === found, 'whole iterations find the same');
    },
  };
}
