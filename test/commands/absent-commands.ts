const under = (container: string, subcommands: string): string[] =>
  subcommands.split(' ').map((subcommand) => `${container} ${subcommand}`);

/** The commands of Redis 7.0 that Firkin lacks, for docs/commands.md. */
export const ABSENT_COMMANDS: readonly { names: string[]; why: string }[] = [
  {
    names: ['MIGRATE'],
    why: "a member opens no connection at a client's word. Use `DUMP` and `RESTORE`, or [`firkin export`](migration.md).",
  },
  {
    names: ['SAVE', 'BGSAVE', 'BGREWRITEAOF'],
    why: 'every write goes to disk, so there is nothing to save. `FIRKIN COMPACT` reclaims space.',
  },
  {
    names: ['REPLICAOF', 'SLAVEOF', 'FAILOVER', 'SYNC', 'PSYNC', 'REPLCONF'],
    why: 'members replicate by Raft. `FIRKIN MEMBER` and `FIRKIN TRANSFER` manage them.',
  },
  {
    names: [
      'ASKING',
      ...under('CLUSTER', 'ADDSLOTS ADDSLOTSRANGE COUNTKEYSINSLOT DELSLOTS DELSLOTSRANGE FLUSHSLOTS'),
      ...under('CLUSTER', 'GETKEYSINSLOT SETSLOT'),
    ],
    why: 'slots never move between shards, and keys are not indexed by slot.',
  },
  {
    names: [
      ...under('CLUSTER', 'BUMPEPOCH COUNT-FAILURE-REPORTS FAILOVER FORGET LINKS MEET REPLICAS REPLICATE RESET'),
      ...under('CLUSTER', 'SAVECONFIG SET-CONFIG-EPOCH SLAVES'),
    ],
    why: "they work Redis Cluster's gossip. Use `FIRKIN MEMBER`, `FIRKIN TRANSFER` and `FIRKIN STATUS`.",
  },
  { names: ['CLIENT CACHING'], why: 'Firkin does not track the keys that clients cache.' },
  { names: under('CLIENT', 'PAUSE UNPAUSE'), why: 'a change of leader needs no pause, since commands wait for it.' },
  { names: ['CONFIG REWRITE'], why: 'Firkin never writes its configuration file.' },
  { names: ['SHUTDOWN'], why: 'a member stops on SIGTERM, after handing its shards over.' },
  {
    names: under('LATENCY', 'GRAPH HISTOGRAM'),
    why: 'there is no latency monitor. See the metrics and `SLOWLOG GET`.',
  },
  {
    names: ['DEBUG', 'MODULE', 'LOLWUT', 'PFDEBUG', 'PFSELFTEST', ...under('MEMORY', 'MALLOC-STATS PURGE')],
    why: "they concern the insides of Redis's own program.",
  },
];
