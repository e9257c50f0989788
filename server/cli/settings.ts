import { GIB, KIB, MAX_SHARDS, MIB } from '../host/limits.ts';
import { MIN_MEMORY_BYTES } from '../host/memory-plan.ts';
import { address, boolean, hostName, integer, oneOf, path, port, ratio, size, type ValueType } from './value-types.ts';

const TIB = 1024 * GIB;
const HOUR_MS = 3_600_000;

export interface Setting<T = unknown, Default = unknown> {
  readonly type: ValueType<T>;
  readonly default: Default;
  readonly help: string;
}

function setting<T>(type: ValueType<T>, byDefault: NoInfer<T>, help: string): Setting<T, T> {
  return { type, default: byDefault, help };
}

function optional<T>(type: ValueType<T>, help: string): Setting<T, undefined> {
  return { type, default: undefined, help };
}

/**
 * Every setting of `firkin server`. The key `dataDir` gives the flag `--data-dir`, the variable `FIRKIN_DATA_DIR` and
 * the YAML key `data-dir`. After a change here, run `npm run docs:configuration`.
 */
export const SETTINGS = {
  dataDir: optional(path, 'The directory that holds all that this member stores. It is made if missing. Required.'),
  config: optional(path, 'A YAML file of settings.'),
  logLevel: setting(oneOf('debug', 'info', 'warn', 'error'), 'info', 'The least severe messages that are logged.'),

  bind: setting(hostName, '127.0.0.1', 'The address of the ports. `::` is every address, IPv4 and IPv6.'),
  port: setting(port, 6379, 'The port for Redis clients.'),
  httpPort: setting(port, 9121, 'The port for /metrics, /healthz and /readyz.'),
  passwordFile: optional(path, 'The passwords of the user `default`, one a line. It is read again when it changes.'),
  adminPasswordFile: optional(
    path,
    'The same for the user `admin`. With it, `default` may not run `FIRKIN` or manage users.',
  ),
  protectedMode: setting(boolean, true, 'Without a password, serve only clients on loopback.'),
  maxClients: setting(integer(1, 1_000_000), 10_000, 'The most client connections that may be open at once.'),
  clusterAware: setting(boolean, false, 'Look like Redis Cluster, so that clients can go straight to each leader.'),
  announce: optional(address, 'The client address that `CLUSTER SLOTS` gives for this member.'),

  tlsPort: optional(port, 'The port for Redis clients that use TLS.'),
  tlsCertFile: optional(path, 'The certificate of the TLS port, then any intermediate CAs, in PEM.'),
  tlsKeyFile: optional(path, 'Its key, in PEM. Certificates, keys and CAs are read again when they change.'),
  tlsClientCaFile: optional(path, 'With it, a TLS client needs a certificate from one of these CAs.'),
  tlsOnly: setting(boolean, false, 'Serve only clients on loopback at the plain port.'),
  tlsAnnounce: optional(address, 'The address that `CLUSTER SLOTS` gives TLS clients for this member.'),

  peerPort: optional(port, 'The port for other members. With it, a new member is blank until initialised or added.'),
  peerBind: optional(hostName, 'The address of the peer port, if it is not `bind`.'),
  advertise: optional(address, 'The address at which other members reach the peer port.'),
  peerCertFile: optional(path, 'The certificate that this member shows to the others, in PEM.'),
  peerKeyFile: optional(path, 'Its key, in PEM.'),
  peerCaFile: optional(path, "The CAs that issue the members' certificates, in PEM."),
  insecurePeers: setting(boolean, false, 'Allow links between members without TLS, also off loopback.'),
  shards: setting(integer(1, MAX_SHARDS), 4, 'The number of shards of a new cluster. It cannot be changed later.'),
  electionTimeoutMs: setting(integer(50, 60_000), 1000, 'How long a silent leader is waited for before an election.'),
  leaderWaitMs: setting(integer(0, HOUR_MS), 5000, 'How long a command waits for a leader before `-TRYAGAIN`.'),
  walRetainBytes: setting(size(0, TIB), 256 * MIB, 'The log kept for a lagging member; past it, it needs a snapshot.'),
  snapshotBytesPerSecond: setting(size(KIB, TIB), 128 * MIB, 'The fastest that this member sends snapshots.'),

  sync: setting(
    oneOf('batch', 'periodic', 'lazy'),
    'batch',
    'When the log is synced: before each reply, on a timer, or by the OS. The last two can lose acknowledged writes ' +
      'when power fails.',
  ),
  syncWindowMs: setting(integer(0, 1000), 0, 'With `batch`, how long a sync waits for more writes to join it.'),
  syncIntervalMs: setting(integer(1, HOUR_MS), 1000, 'With `periodic`, the time between syncs.'),
  segmentBytes: setting(size(KIB, GIB), 64 * MIB, 'The size at which a segment file is sealed and a new one begun.'),
  maxMemoryBytes: optional(
    size(MIN_MEMORY_BYTES, 64 * TIB),
    "The memory of the whole process; by default its cgroup's limit, or else the machine's. A small one lowers the " +
      'defaults of `cache-bytes`, `script-memory-bytes` and `max-clients`.',
  ),
  cacheBytes: setting(size(0, TIB), 64 * MIB, 'The memory for recently used values, over all shards.'),
  compactionDeadRatio: setting(ratio, 0.5, 'The share of dead bytes that starts compaction; 0 means only on request.'),
  compactionBytesPerSecond: setting(size(KIB, TIB), 64 * MIB, 'The fastest that compaction copies live records.'),

  scriptTimeLimitMs: setting(
    integer(1, HOUR_MS),
    400,
    'How long a Lua script may run before it is stopped. Keep it well under the election timeout.',
  ),
  scriptMemoryBytes: setting(size(16 * MIB, GIB), 256 * MIB, 'The memory that Lua may use.'),
} as const satisfies Record<string, Setting>;

export type SettingKey = keyof typeof SETTINGS;

export type Settings = {
  readonly [Key in SettingKey]: (typeof SETTINGS)[Key] extends Setting<infer T, infer Default> ? T | Default : never;
};

export const SETTING_KEYS = Object.keys(SETTINGS) as readonly SettingKey[];

/** The name in a flag and in YAML. */
export function nameOf(key: SettingKey): string {
  return key.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

export function variableOf(key: SettingKey): string {
  return `FIRKIN_${nameOf(key).replaceAll('-', '_').toUpperCase()}`;
}
