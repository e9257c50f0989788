/** CONFIG. It knows Firkin's own settings, and those of Redis that clients and tools ask for and that have an answer. */
import type { Member } from '../../cluster/member.ts';
import { parseInteger } from '../../commands/arguments.ts';
import { defineCommands } from '../../commands/command.ts';
import { quotable, syntaxError } from '../../commands/errors.ts';
import { matchesGlob } from '../../commands/glob.ts';
import { DATABASES, MAX_SLOW_LOG_ENTRIES } from '../../host/limits.ts';
import { parseAddress } from '../../host/network.ts';
import { canonicalEvents, eventsSetting } from '../../keyspace/notifications.ts';
import { replyValue } from '../../resp/reply-value.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import { query } from '../query.ts';
import type { RunSession } from '../served-command.ts';
import type { ServerOptions, Services } from '../services.ts';
import type { Session } from '../session.ts';
import { HELP } from './help.ts';

const ADMIN = ['admin', 'noscript', 'loading', 'stale'] as const;
const EVENTS = 'notify-keyspace-events';
const APPENDFSYNC = { batch: 'always', periodic: 'everysec', lazy: 'no' } as const;

/** Shown under the names of their flags. */
const OWN_SETTINGS = [
  'bind',
  'protectedMode',
  'clusterAware',
  'electionTimeoutMs',
  'leaderWaitMs',
  'walRetainBytes',
  'snapshotBytesPerSecond',
  'sync',
  'syncWindowMs',
  'syncIntervalMs',
  'segmentBytes',
  'maxMemoryBytes',
  'cacheBytes',
  'compactionDeadRatio',
  'compactionBytesPerSecond',
  'scriptTimeLimitMs',
  'scriptMemoryBytes',
] as const satisfies readonly (keyof ServerOptions)[];

function localEvents({ routing }: Member): string {
  const shared = routing.shards.at(0);
  return shared?.readable === true ? shared.readBlocking(eventsSetting) : '';
}

async function setEvents(services: Services, letters: string): Promise<void> {
  const { member, options } = services;
  await query(services, { db: 0, keys: [] }, (keyspace) => keyspace.notifications.configure(letters));
  // So that a CONFIG GET that follows on this member agrees.
  await member.routing.shards[0].progress.until(
    () => localEvents(member) === canonicalEvents(letters),
    options.leaderWaitMs,
  );
}

function parameters({ services: { options, member, slowLog, limits }, localAddress }: Session): Map<string, string> {
  const values = {
    [EVENTS]: localEvents(member),
    'slowlog-log-slower-than': slowLog.thresholdUs,
    'slowlog-max-len': slowLog.maxEntries,
    appendonly: true,
    appendfsync: APPENDFSYNC[options.sync],
    save: '',
    maxmemory: options.maxMemoryBytes,
    'maxmemory-clients': limits.clientBytes,
    'maxmemory-policy': 'noeviction',
    maxclients: options.maxClients,
    databases: DATABASES,
    timeout: 0,
    port: parseAddress(localAddress)?.port ?? options.port,
    'cluster-enabled': options.clusterAware,
    'proto-max-bulk-len': limits.argumentBytes,
    'latency-monitor-threshold': 0,
    shards: member.routing.shards.length,
  };
  const own = OWN_SETTINGS.map((key) => [key.replace(/[A-Z]/g, '-$&').toLowerCase(), options[key]] as const);
  return new Map(
    [...Object.entries(values), ...own].map(([name, value]) => [
      name,
      typeof value === 'boolean' ? (value ? 'yes' : 'no') : String(value),
    ]),
  );
}

function get(session: Session, [, , ...patterns]: readonly Buffer[], reply: Reply): void {
  const all = parameters(session);
  const found = new Map<string, [shownName: string, value: string]>();
  for (const pattern of patterns) {
    const asked = pattern.toString('latin1');
    const folded = Buffer.from(asked.toLowerCase(), 'latin1');
    for (const [name, value] of all) {
      if (found.has(name) || !matchesGlob(folded, Buffer.from(name))) continue;
      // Redis echoes a name that is no pattern in the case in which it was given.
      found.set(name, [asked.toLowerCase() === name ? asked : name, value]);
    }
  }
  replyValue(reply, Object.fromEntries(found.values()));
}

function setError(name: string, reason: string): ReplyError {
  return new ReplyError(`ERR CONFIG SET failed (possibly related to argument '${name}') - ${reason}`);
}

function toSetting(name: string, value: Buffer, min: number, max: number): number {
  const integer = parseInteger(value);
  if (integer === undefined) throw setError(name, "argument couldn't be parsed into an integer");
  if (integer < min || integer > max) throw setError(name, `argument must be between ${min} and ${max} inclusive`);
  return integer;
}

/** Checks a value, and returns what applies it. Any parameter may be set to the value that it has. */
function prepare(services: Services, name: string, value: Buffer, current: string): () => unknown {
  const { slowLog } = services;
  const text = value.toString('latin1');
  if (name === EVENTS) {
    if (canonicalEvents(text) === undefined)
      throw setError(name, "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.");
    return () => setEvents(services, text);
  }
  if (name === 'slowlog-log-slower-than') {
    const thresholdUs = toSetting(name, value, -1, Number.MAX_SAFE_INTEGER);
    return () => (slowLog.thresholdUs = thresholdUs);
  }
  if (name === 'slowlog-max-len') {
    const maxEntries = toSetting(name, value, 0, MAX_SLOW_LOG_ENTRIES);
    return () => (slowLog.maxEntries = maxEntries);
  }
  if (text.toLowerCase() !== current.toLowerCase()) throw setError(name, "can't set immutable config");
  return () => undefined;
}

async function set(session: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  if (args.length % 2 !== 0) throw syntaxError();
  const all = parameters(session);
  const wanted = new Map<string, { value: Buffer; current: string }>();
  for (let at = 2; at < args.length; at += 2) {
    const given = quotable(args[at]);
    const name = given.toLowerCase();
    const current = all.get(name);
    if (current === undefined) {
      throw new ReplyError(`ERR Unknown option or number of arguments for CONFIG SET - '${given}'`);
    }
    if (wanted.has(name)) throw setError(given, 'duplicate parameter');
    wanted.set(name, { value: args[at + 1], current });
  }
  const changes = new Map(
    Array.from(wanted, ([name, { value, current }]) => [name, prepare(session.services, name, value, current)]),
  );
  // The one change that can fail goes first, so that all are made or none.
  await changes.get(EVENTS)?.();
  changes.delete(EVENTS);
  for (const apply of changes.values()) apply();
  reply.ok();
}

export const CONFIG_COMMANDS = defineCommands<RunSession>('server', [
  {
    name: 'config',
    arity: -2,
    flags: [],
    summary: 'Reads and changes settings.',
    subcommands: [
      {
        name: 'get',
        arity: -3,
        flags: ADMIN,
        summary: 'Gives the settings whose names match patterns.',
        differs: "Firkin's own settings, and those of Redis that have a meaning here. Never a password.",
        run: get,
      },
      {
        name: 'set',
        arity: -4,
        flags: [...ADMIN, 'no_multi'],
        summary: 'Changes settings.',
        differs:
          'Only `notify-keyspace-events` (for the cluster, and for good) and the two `slowlog-` settings (for this ' +
          'member, until it restarts) can change. Not allowed in a transaction.',
        run: set,
      },
      {
        name: 'resetstat',
        arity: 2,
        flags: ADMIN,
        summary: "Sets the totals in this member's INFO to zero.",
        run({ services }, _args, reply) {
          services.statistics.reset();
          reply.ok();
        },
      },
      HELP,
    ],
  },
]);
