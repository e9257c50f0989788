import type { Entry } from '../keyspace/entry.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { setString, stringOf } from '../keyspace/strings.ts';
import { defineCommands } from './command.ts';
import { estimate, observe, REGISTERS } from './hyperloglog-math.ts';
import { Sketch } from './hyperloglog-sketch.ts';
import { ALL_KEYS, ONE_KEY } from './key-positions.ts';

/** Only forged registers estimate more than fits a reply and the cache. */
const GREATEST_COUNT = 2 ** 63 - 1024;

function storeChanged(entry: Entry, sketch: Sketch): void {
  sketch.forgetCount();
  setString(entry, sketch.bytes, entry.expiryMs);
  entry.notify('string', 'pfadd');
}

function countOf(registers: Uint8Array): bigint {
  return BigInt(Math.min(estimate(registers), GREATEST_COUNT));
}

/** As in Redis, the count is cached in the string, so that this read may write. */
function countOne(keyspace: Keyspace, key: Buffer): bigint {
  const entry = keyspace.read(key, 'string');
  const sketch = new Sketch(stringOf(entry));
  const cached = sketch.cachedCount();
  if (cached !== undefined) return cached;
  const count = countOf(sketch.mergeInto());
  sketch.cacheCount(count);
  if (!keyspace.scope.stale) setString(entry, sketch.bytes, entry.expiryMs);
  return count;
}

function unionOf(keyspace: Keyspace, keys: readonly Buffer[]): { registers: Uint8Array; hasDense: boolean } {
  const registers = new Uint8Array(REGISTERS);
  let hasDense = false;
  for (const key of keys) {
    const sketch = new Sketch(stringOf(keyspace.read(key, 'string')));
    sketch.mergeInto(registers);
    hasDense ||= sketch.isDense;
  }
  return { registers, hasDense };
}

export const HYPERLOGLOG_COMMANDS = defineCommands('hyperloglog', [
  {
    name: 'pfadd',
    arity: -2,
    flags: ['write', 'denyoom', 'fast'],
    keys: ONE_KEY,
    summary: 'Shows elements to a HyperLogLog.',
    run(keyspace, args, reply) {
      const entry = keyspace.write(args[1], 'string');
      const sketch = new Sketch(stringOf(entry));
      let changed = !entry.exists;
      for (let i = 2; i < args.length; i++) {
        const { index, value } = observe(args[i]);
        if (sketch.raise(index, value)) changed = true;
      }
      if (changed) storeChanged(entry, sketch);
      reply.integer(changed ? 1 : 0);
    },
  },
  {
    name: 'pfcount',
    arity: -2,
    flags: ['readonly', 'may_replicate'],
    keys: ALL_KEYS,
    summary: 'Estimates how many different elements some HyperLogLogs have seen between them.',
    run(keyspace, args, reply) {
      reply.integer(
        args.length === 2 ? countOne(keyspace, args[1]) : countOf(unionOf(keyspace, args.slice(1)).registers),
      );
    },
  },
  {
    name: 'pfmerge',
    arity: -2,
    flags: ['write', 'denyoom'],
    keys: ALL_KEYS,
    summary: 'Merges HyperLogLogs into the first.',
    run(keyspace, args, reply) {
      const { registers, hasDense } = unionOf(keyspace, args.slice(1));
      const entry = keyspace.write(args[1], 'string');
      const sketch = new Sketch(stringOf(entry));
      if (hasDense) sketch.makeDense();
      for (let index = 0; index < REGISTERS; index++) if (registers[index] > 0) sketch.raise(index, registers[index]);
      storeChanged(entry, sketch);
      reply.ok();
    },
  },
]);
