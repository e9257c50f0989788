import { parseInteger } from './arguments.ts';

/** Where a command's keys stand among its arguments. COMMAND reports `first`, `last` and `step`. */
export interface KeyPositions {
  /** 0 if no key has a fixed place. */
  readonly first: number;
  /** If negative, counted from the end: -1 is the last argument. */
  readonly last: number;
  readonly step: number;
  /** For movable keys: all their positions. It gets unchecked arguments, and gives no position beyond them. */
  readonly find?: (args: readonly Buffer[]) => readonly number[];
}

export const ONE_KEY: KeyPositions = { first: 1, last: 1, step: 1 };
export const TWO_KEYS: KeyPositions = { first: 1, last: 2, step: 1 };
export const ALL_KEYS: KeyPositions = { first: 1, last: -1, step: 1 };
/** The argument after a subcommand's name. */
export const SUBCOMMAND_KEY: KeyPositions = { first: 2, last: 2, step: 1 };

const NONE: readonly number[] = [];
const SINGLE: readonly (readonly number[])[] = [[0], [1], [2], [3], [4]];

/** The argument at `countAt` says how many keys follow it. */
export function countedKeys(countAt: number): KeyPositions {
  return { first: 0, last: 0, step: 0, find: (args) => positionsAfterCount(args, countAt) };
}

/** A destination, a count and that many sources, as in ZUNIONSTORE. */
export const DESTINATION_AND_COUNTED_KEYS: KeyPositions = {
  ...ONE_KEY,
  find: (args) => {
    const sources = positionsAfterCount(args, 2);
    return sources.length === 0 ? NONE : [...sources, 1];
  },
};

function positionsAfterCount(args: readonly Buffer[], countAt: number): readonly number[] {
  const count = parseInteger(args[countAt]) ?? 0;
  return count < 1 || countAt + count >= args.length ? NONE : positionsBetween(countAt + 1, countAt + count, 1);
}

export function positionsBetween(first: number, last: number, step: number): readonly number[] {
  if (first <= last && last < first + step && first < SINGLE.length) return SINGLE[first];
  const positions = [];
  for (let position = first; position <= last; position += step) positions.push(position);
  return positions;
}

/** The positions of the keys in `args`, whose arity has been checked. One key costs no allocation. */
export function keyPositions(keys: KeyPositions | undefined, args: readonly Buffer[]): readonly number[] {
  if (keys === undefined) return NONE;
  if (keys.find !== undefined) return keys.find(args);
  const last = keys.last < 0 ? args.length + keys.last : Math.min(keys.last, args.length - 1);
  return positionsBetween(keys.first, last, keys.step);
}
