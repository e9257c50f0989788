/**
 * Checks of what a peer sends, made before any handler sees it. They run for each forwarded call, so unlike a schema
 * library's they copy nothing. Fields that a shape does not name pass, since a newer member may add some.
 */
import { areWholeRecords } from '../../bitcask/record.ts';
import { DATABASES } from '../../host/limits.ts';
import type { Peer } from '../../wal/entry.ts';
import { idSchema } from '../identity.ts';

export type Check = (value: unknown, shardCount: number) => boolean;

/** A check for every field of `T`, so that a new field cannot be forgotten. */
export type Shape<T> = { readonly [Key in keyof T]-?: Check };

/** Terms and indexes are stored in 48 bits in places. Half of that leaves room to count on from any that is accepted. */
export const MAX_POSITION = 2 ** 47;

export function fits<T>(shape: Shape<T>, value: unknown, shardCount: number): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  for (const key in shape) if (!shape[key]((value as Record<string, unknown>)[key], shardCount)) return false;
  return true;
}

function isBelow(value: unknown, end: number): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= 0 && value < end;
}

export const is = {
  flag: (value) => typeof value === 'boolean',
  text: (value) => typeof value === 'string',
  number: (value) => Number.isFinite(value),
  /** A size, a term, an index or the like. */
  count: (value) => isBelow(value, MAX_POSITION),
  shard: isBelow,
  db: (value) => isBelow(value, DATABASES),
  bytes: (value) => Buffer.isBuffer(value),
  records: (value) => Buffer.isBuffer(value) && areWholeRecords(value),
} as const satisfies Record<string, Check>;

export function oneOf(...choices: readonly unknown[]): Check {
  return (value) => choices.includes(value);
}

export function either(first: Check, second: Check): Check {
  return (value, shardCount) => first(value, shardCount) || second(value, shardCount);
}

export function optional(check: Check): Check {
  return (value, shardCount) => value === undefined || check(value, shardCount);
}

export function listOf(check: Check): Check {
  return (value, shardCount) => Array.isArray(value) && value.every((item) => check(item, shardCount));
}

export function pairOf(first: Check, second: Check): Check {
  return (value, shardCount) => Array.isArray(value) && first(value[0], shardCount) && second(value[1], shardCount);
}

export function fieldsOf<T>(shape: Shape<T>): Check {
  return (value, shardCount) => fits(shape, value, shardCount);
}

/** Of a text that its receiver will parse. */
export function jsonOf(check: Check): Check {
  return (value, shardCount) => {
    try {
      return typeof value === 'string' && check(JSON.parse(value), shardCount);
    } catch {
      return false;
    }
  };
}

export const PEER: Shape<Peer> = {
  id: (value) => idSchema.safeParse(value).success,
  address: is.text,
  role: oneOf('voter', 'promotable', 'non_voter'),
};
