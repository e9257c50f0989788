import { NEVER } from '../bitcask/records.ts';
import type { Entry } from '../keyspace/entry.ts';
import { isExpiryHeld } from '../keyspace/import-state.ts';
import { ReplyError } from '../resp/reply.ts';
import { wordAmong } from './arguments.ts';
import { defineCommands } from './command.ts';
import type { Definition, RunData } from './command.ts';
import { DEADLINE_DIFFERS, toDeadlineMs } from './deadlines.ts';
import type { DeadlineForm } from './deadlines.ts';
import { quotable } from './errors.ts';
import { ONE_KEY } from './key-positions.ts';

const CONDITIONS = ['NX', 'XX', 'GT', 'LT'] as const;
type Condition = (typeof CONDITIONS)[number];

function parseConditions(args: readonly Buffer[]): Condition[] {
  const conditions = args.slice(3).map((arg) => {
    const condition = wordAmong(arg, CONDITIONS);
    if (condition === undefined) throw new ReplyError(`ERR Unsupported option ${quotable(arg)}`);
    return condition;
  });
  if (conditions.includes('NX') && conditions.some((condition) => condition !== 'NX')) {
    throw new ReplyError('ERR NX and XX, GT or LT options at the same time are not compatible');
  }
  if (conditions.includes('GT') && conditions.includes('LT')) {
    throw new ReplyError('ERR GT and LT options at the same time are not compatible');
  }
  return conditions;
}

function holds(condition: Condition, currentMs: number, deadlineMs: number): boolean {
  switch (condition) {
    case 'NX':
      return currentMs === NEVER;
    case 'XX':
      return currentMs !== NEVER;
    case 'GT':
      return currentMs !== NEVER && deadlineMs > currentMs;
    case 'LT':
      return currentMs === NEVER || deadlineMs < currentMs;
  }
}

/** Whether a key that is given this deadline is to go at once. */
export function hasCome(entry: Entry, deadlineMs: number, nowMs: number): boolean {
  return deadlineMs <= nowMs && (deadlineMs <= NEVER || !isExpiryHeld(entry.records, nowMs));
}

/** Gives an existing key a deadline, or deletes it if that has come. */
export function expireAt(entry: Entry, deadlineMs: number, nowMs: number): void {
  if (hasCome(entry, deadlineMs, nowMs)) entry.delete();
  else entry.setExpiry(deadlineMs);
  entry.notify('generic', entry.exists ? 'expire' : 'del');
}

/** Returns whether the key had a deadline. */
export function persist(entry: Entry): boolean {
  if (entry.expiryMs === NEVER) return false;
  entry.setExpiry(NEVER);
  entry.notify('generic', 'persist');
  return true;
}

function setter(name: string, form: DeadlineForm, summary: string): Definition<RunData> {
  return {
    name,
    arity: -3,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    categories: ['keyspace'],
    summary,
    differs: DEADLINE_DIFFERS,
    run(keyspace, args, reply) {
      const conditions = parseConditions(args);
      const deadlineMs = toDeadlineMs(args[2], form, keyspace.nowMs, name);
      const entry = keyspace.write(args[1]);
      const applies = entry.exists && conditions.every((condition) => holds(condition, entry.expiryMs, deadlineMs));
      if (applies) expireAt(entry, deadlineMs, keyspace.nowMs);
      reply.integer(applies ? 1 : 0);
    },
  };
}

function getter(
  name: string,
  report: (expiryMs: number, nowMs: number) => number,
  summary: string,
): Definition<RunData> {
  return {
    name,
    arity: 2,
    flags: ['readonly', 'fast'],
    keys: ONE_KEY,
    categories: ['keyspace'],
    summary,
    run(keyspace, args, reply) {
      const { exists, expiryMs } = keyspace.read(args[1]);
      if (expiryMs === NEVER) reply.integer(exists ? -1 : -2);
      // An import may keep a key past its deadline.
      else reply.integer(Math.max(0, report(expiryMs, keyspace.nowMs)));
    },
  };
}

export const EXPIRY_COMMANDS = defineCommands('generic', [
  setter('expire', 'EX', 'Makes a key expire after some seconds.'),
  setter('pexpire', 'PX', 'Makes a key expire after some milliseconds.'),
  setter('expireat', 'EXAT', 'Makes a key expire at a Unix time in seconds.'),
  setter('pexpireat', 'PXAT', 'Makes a key expire at a Unix time in milliseconds.'),
  getter('ttl', (expiryMs, nowMs) => Math.round((expiryMs - nowMs) / 1000), 'Gives the seconds that a key has left.'),
  getter('pttl', (expiryMs, nowMs) => expiryMs - nowMs, 'Gives the milliseconds that a key has left.'),
  getter('expiretime', (expiryMs) => Math.round(expiryMs / 1000), "Gives a key's deadline in Unix seconds."),
  getter('pexpiretime', (expiryMs) => expiryMs, "Gives a key's deadline in Unix milliseconds."),
  {
    name: 'persist',
    arity: 2,
    flags: ['write', 'fast'],
    keys: ONE_KEY,
    categories: ['keyspace'],
    summary: "Takes a key's deadline away.",
    run: (keyspace, args, reply) => reply.integer(persist(keyspace.write(args[1])) ? 1 : 0),
  },
]);
