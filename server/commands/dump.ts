/** DUMP and RESTORE, in Redis's own format. */
import { NEVER } from '../bitcask/records.ts';
import { hintFor, type SizeLimits } from '../host/memory-plan.ts';
import type { Entry } from '../keyspace/entry.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { check, RdbError } from '../rdb/errors.ts';
import { type Input, resultOf } from '../rdb/input.ts';
import type { Output } from '../rdb/output.ts';
import { makePayload, openPayload } from '../rdb/payload.ts';
import { readerOf } from '../rdb/read-value.ts';
import { buildValue, type ValueBuilder } from '../rdb/value-builder.ts';
import { encodingOf, writeValue } from '../rdb/write-value.ts';
import { type Reply, ReplyError } from '../resp/reply.ts';
import { isWord, toInteger } from './arguments.ts';
import { defineCommands, type Definition, type Flag, type RunData } from './command.ts';
import { DEADLINE_DIFFERS, toDeadlineMs } from './deadlines.ts';
import { syntaxError } from './errors.ts';
import { hasCome } from './expiry.ts';
import { ONE_KEY } from './key-positions.ts';

const HIGHEST_FREQUENCY = 255;

export function replyPayload(reply: Reply, limits: SizeLimits, write: (output: Output) => void): void {
  try {
    reply.bulk(makePayload(limits, write));
  } catch (thrown) {
    throw thrown instanceof RdbError ? new ReplyError(`ERR ${thrown.message}`) : thrown;
  }
}

/** A short payload can expand to far more than there is memory for, before a record of it is written and counted. */
export function checkExpansion(sizeBytes: number, limits: SizeLimits): void {
  if (sizeBytes <= limits.effectBytes) return;
  throw new ReplyError(`ERR the payload expands to more than ${limits.effectBytes} bytes${hintFor(limits)}`);
}

export function toPayload(arg: Buffer, limits: SizeLimits): Input {
  const input = openPayload(limits, arg);
  if (input === undefined) throw new ReplyError('ERR DUMP payload version or checksum are wrong');
  return input;
}

function dump(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const entry = keyspace.read(args[1]);
  if (!entry.exists) return reply.null();
  replyPayload(reply, entry.limits, (output) => {
    output.byte(encodingOf(entry));
    writeValue(output, entry);
  });
}

function parseOptions(args: readonly Buffer[]): { replaces: boolean; isAbsolute: boolean } {
  const options = { replaces: false, isAbsolute: false };
  let hint: 'IDLETIME' | 'FREQ' | undefined;
  for (let at = 4; at < args.length; at++) {
    const hasValue = at + 1 < args.length;
    if (isWord(args[at], 'REPLACE')) {
      options.replaces = true;
    } else if (isWord(args[at], 'ABSTTL')) {
      options.isAbsolute = true;
    } else if (isWord(args[at], 'IDLETIME') && hasValue && hint !== 'FREQ') {
      hint = 'IDLETIME';
      if (toInteger(args[++at]) < 0) throw new ReplyError('ERR Invalid IDLETIME value, must be >= 0');
    } else if (isWord(args[at], 'FREQ') && hasValue && hint !== 'IDLETIME') {
      hint = 'FREQ';
      const frequency = toInteger(args[++at]);
      if (frequency < 0 || frequency > HIGHEST_FREQUENCY) {
        throw new ReplyError(`ERR Invalid FREQ value, must be >= 0 and <= ${HIGHEST_FREQUENCY}`);
      }
    } else {
      throw syntaxError();
    }
  }
  return options;
}

/** Builds the value beside the key's own, which stays as it is if the payload turns out to be damaged. */
function build(entry: Entry, input: Input): ValueBuilder {
  let builder: ValueBuilder | undefined;
  try {
    const { type, read } = readerOf(resultOf(input.byte()));
    builder = buildValue(entry, type, true);
    let sizeBytes = 0;
    for (const part of read(input)) {
      check(part !== undefined, 'a payload is all there');
      if (part.kind === 'slice') checkExpansion((sizeBytes += part.bytes.length), entry.limits);
      builder.add(part);
    }
    check(!builder.isEmpty && input.rest.length === 0, 'a payload is one value');
    return builder;
  } catch (thrown) {
    if (thrown instanceof RdbError || thrown instanceof ReplyError) builder?.discard();
    throw thrown instanceof RdbError ? new ReplyError('ERR Bad data format') : thrown;
  }
}

function restore(keyspace: Keyspace, args: readonly Buffer[], reply: Reply): void {
  const { nowMs } = keyspace;
  const { replaces, isAbsolute } = parseOptions(args);
  const entry = keyspace.write(args[1]);
  if (entry.exists && !replaces) throw new ReplyError('BUSYKEY Target key name already exists.');
  const ttlMs = toInteger(args[2]);
  if (ttlMs < 0) throw new ReplyError('ERR Invalid TTL value, must be >= 0');
  const input = toPayload(args[3], entry.limits);
  const deadlineMs = ttlMs === 0 ? NEVER : toDeadlineMs(args[2], isAbsolute ? 'PXAT' : 'PX', nowMs, 'restore');
  const builder = build(entry, input);
  if (deadlineMs !== NEVER && hasCome(entry, deadlineMs, nowMs)) {
    builder.discard();
    if (entry.delete()) entry.notify('generic', 'del');
  } else {
    builder.finish(deadlineMs);
    entry.notify('generic', 'restore');
  }
  reply.ok();
}

function restorer(name: string, flags: readonly Flag[], summary: string): Definition<RunData> {
  return {
    name,
    arity: -4,
    flags: ['write', 'denyoom', ...flags],
    keys: ONE_KEY,
    categories: ['keyspace', 'dangerous'],
    summary,
    differs: `It takes the payloads of Redis up to 7.2 and of Valkey 8, and checks them as Redis does with sanitize-dump-payload. IDLETIME and FREQ have no effect, since nothing is evicted. ${DEADLINE_DIFFERS}`,
    run: restore,
  };
}

export const DUMP_COMMANDS = defineCommands('generic', [
  {
    name: 'dump',
    arity: 2,
    flags: ['readonly'],
    keys: ONE_KEY,
    categories: ['keyspace'],
    summary: "Gives a key's value as a payload for RESTORE.",
    differs:
      'Redis 7.0 and later restore the payload. It is not compressed, so its bytes are not those that Redis gives.',
    run: dump,
  },
  restorer('restore', [], 'Makes a key from a payload of DUMP.'),
  restorer('restore-asking', ['asking'], 'The same as RESTORE. The MIGRATE of a Redis Cluster sends it.'),
]);
