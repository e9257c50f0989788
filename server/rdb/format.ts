/** The numbers of Redis's RDB format. docs/formats/rdb.md describes it. */

export const MAGIC = 'REDIS';
/** That of Redis 7.2 and Valkey 8. */
export const NEWEST_READ_VERSION = 11;
/** That of Redis 7.0. */
export const WRITTEN_VERSION = 10;
export const CHECKSUM_BYTES = 8;

/** The byte before a key, which says how its value is encoded. */
export const ENCODING = {
  string: 0,
  list: 1,
  set: 2,
  zsetWithTextScores: 3,
  hash: 4,
  zset: 5,
  firstModule: 6,
  module: 7,
  hashZipmap: 9,
  listZiplist: 10,
  setIntset: 11,
  zsetZiplist: 12,
  hashZiplist: 13,
  listOfZiplists: 14,
  stream: 15,
  hashListpack: 16,
  zsetListpack: 17,
  listOfListpacks: 18,
  streamWithCounters: 19,
  setListpack: 20,
  streamWithActiveTimes: 21,
} as const;

/** What may stand in the place of an encoding. */
export const OPCODE = {
  library: 0xf5,
  previewLibrary: 0xf6,
  moduleData: 0xf7,
  idleTime: 0xf8,
  frequency: 0xf9,
  property: 0xfa,
  tableSizes: 0xfb,
  deadlineMs: 0xfc,
  deadlineSeconds: 0xfd,
  database: 0xfe,
  end: 0xff,
} as const;

/** The first byte of a length. Those below `fourteenBits` are the length, and those from `int8` up start a string. */
export const PREFIX = {
  fourteenBits: 0x40,
  thirtyTwoBits: 0x80,
  sixtyFourBits: 0x81,
  int8: 0xc0,
  int16: 0xc1,
  int32: 0xc2,
  lzf: 0xc3,
} as const;

/** The flags of an entry in a stream's node. */
export const ENTRY_DELETED = 1;
export const ENTRY_HAS_NODE_NAMES = 2;
