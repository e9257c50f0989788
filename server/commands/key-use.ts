/** What each command does to its keys, by Redis's flags. ACL derives from them whether it needs to read or to write. */
import { isWord, wordAmong } from './arguments.ts';
import type { CommandSpec } from './command.ts';

export interface KeyUse {
  /** As COMMAND lists them. */
  readonly flags: readonly string[];
  /** It gives away something of the value. A length or a type does not count. */
  readonly reads: boolean;
  readonly writes: boolean;
}

/** Of the key that stands first among the arguments, and of the others. */
export type KeyUses = readonly [first: KeyUse, others: KeyUse];

function use(text: string): KeyUse {
  const flags = text.split(' ');
  return { flags, reads: flags.includes('access'), writes: /insert|update|delete/.test(text) };
}

function uses(first: string, others: string = first): KeyUses {
  return [use(first), use(others)];
}

const READ = uses('RO access');
const READ_AND_WRITE = uses('RW access update');
const OVERWRITE = uses('OW update');
const CHANNEL = uses('not_key');

/** A command that is not listed reads its keys if it is `readonly`, and otherwise both reads and writes them. */
const EXCEPTIONS: readonly (readonly [KeyUses, string])[] = [
  [READ, 'xreadgroup'],
  [uses('RO'), 'exists hexists hlen hstrlen llen scard sismember strlen touch type watch xlen zcard'],
  [uses('RO'), 'memory|usage object|encoding object|freq object|idletime object|refcount'],
  [uses('RW access'), 'pfcount'],
  [OVERWRITE, 'mset psetex restore restore-asking setex'],
  [uses('OW insert'), 'msetnx setnx'],
  [uses('RM delete'), 'del unlink'],
  [uses('RW insert'), 'append hsetnx linsert lpush lpushx pfadd rpush rpushx sadd xgroup|create xgroup|createconsumer'],
  [uses('RW update'), 'expire expireat geoadd hmset hset lset persist pexpire pexpireat setrange zadd'],
  [uses('RW update'), 'xack xadd xclaim xgroup|setid xsetid'],
  [uses('RW delete'), 'hdel lrem ltrim srem zrem zremrangebylex zremrangebyrank zremrangebyscore'],
  [uses('RW delete'), 'xautoclaim xdel xgroup|delconsumer xgroup|destroy xtrim'],
  [uses('RW access delete'), 'blmpop blpop brpop getdel lmpop lpop rpop spop'],
  [uses('RW access delete'), 'bzmpop bzpopmax bzpopmin zmpop zpopmax zpopmin'],
  [uses('OW update', 'RO access'), 'bitop geosearchstore sdiffstore sunionstore'],
  [uses('OW update', 'RO access'), 'zdiffstore zinterstore zrangestore zunionstore'],
  [uses('RW update', 'RO access'), 'sinterstore'],
  [uses('RW access insert', 'RO access'), 'pfmerge'],
  [uses('RO access', 'OW update'), 'copy georadius georadiusbymember sort'],
  [uses('RW access delete', 'OW update'), 'rename'],
  [uses('RW access delete', 'OW insert'), 'renamenx'],
  [uses('RW access delete', 'RW insert'), 'blmove brpoplpush lmove rpoplpush smove'],
];

const USES = new Map(EXCEPTIONS.flatMap(([used, names]) => names.split(' ').map((name) => [name, used] as const)));

/** Without `args`, it gives the most that the command may do. */
export function keyUsesOf({ name, flags, group }: CommandSpec, args?: readonly Buffer[]): KeyUses {
  if (group === 'pubsub') return CHANNEL;
  if (name === 'set' && args !== undefined && !returnsOldValue(args)) return OVERWRITE;
  if (name === 'bitfield' && args !== undefined && onlyGetsFields(args)) return READ;
  return USES.get(name) ?? (flags.includes('readonly') ? READ : READ_AND_WRITE);
}

function returnsOldValue(args: readonly Buffer[]): boolean {
  for (let at = 3; at < args.length; at++) if (isWord(args[at], 'GET')) return true;
  return false;
}

function onlyGetsFields(args: readonly Buffer[]): boolean {
  let at = 2;
  while (at < args.length) {
    const operation = wordAmong(args[at], ['GET', 'OVERFLOW']);
    if (operation === undefined) return false;
    at += operation === 'GET' ? 3 : 2;
  }
  return at === args.length;
}
