import { BITFIELD_COMMANDS } from './bitfields.ts';
import { BITMAP_COMMANDS } from './bitmaps.ts';
import type { DataCommand } from './command.ts';
import { COUNTER_COMMANDS } from './counters.ts';
import { DATABASE_COMMANDS } from './databases.ts';
import { DUMP_COMMANDS } from './dump.ts';
import { EXPIRY_COMMANDS } from './expiry.ts';
import { GEO_SEARCH_COMMANDS } from './geo-search.ts';
import { GEO_COMMANDS } from './geo.ts';
import { HASH_COMMANDS } from './hashes.ts';
import { HYPERLOGLOG_COMMANDS } from './hyperloglog.ts';
import { KEYLESS_COMMANDS } from './keyless.ts';
import { KEY_COMMANDS } from './keys.ts';
import { LCS_COMMANDS } from './lcs.ts';
import { LIST_POP_COMMANDS } from './list-pops.ts';
import { LIST_COMMANDS } from './lists.ts';
import { OBJECT_COMMANDS } from './objects.ts';
import { SET_ALGEBRA_COMMANDS } from './set-algebra.ts';
import { SET_COMMANDS } from './sets.ts';
import { SORT_COMMANDS } from './sort.ts';
import { SORTED_SET_ALGEBRA_COMMANDS } from './sorted-set-algebra.ts';
import { SORTED_SET_POP_COMMANDS } from './sorted-set-pops.ts';
import { SORTED_SET_RANGE_COMMANDS } from './sorted-set-ranges.ts';
import { SORTED_SET_COMMANDS } from './sorted-sets.ts';
import { STREAM_GROUP_COMMANDS } from './stream-groups.ts';
import { STREAM_INFO_COMMANDS } from './stream-info.ts';
import { STREAM_PENDING_COMMANDS } from './stream-pending.ts';
import { STREAM_READ_COMMANDS } from './stream-reads.ts';
import { STREAM_COMMANDS } from './streams.ts';
import { STRING_COMMANDS } from './strings.ts';

/** Every command that needs nothing but the keyspace. */
export const DATA_COMMANDS: readonly DataCommand[] = [
  ...KEYLESS_COMMANDS,
  ...DATABASE_COMMANDS,
  ...KEY_COMMANDS,
  ...DUMP_COMMANDS,
  ...OBJECT_COMMANDS,
  ...EXPIRY_COMMANDS,
  ...STRING_COMMANDS,
  ...COUNTER_COMMANDS,
  ...LCS_COMMANDS,
  ...BITMAP_COMMANDS,
  ...BITFIELD_COMMANDS,
  ...HYPERLOGLOG_COMMANDS,
  ...HASH_COMMANDS,
  ...LIST_COMMANDS,
  ...LIST_POP_COMMANDS,
  ...SET_COMMANDS,
  ...SET_ALGEBRA_COMMANDS,
  ...SORTED_SET_COMMANDS,
  ...SORTED_SET_RANGE_COMMANDS,
  ...SORTED_SET_POP_COMMANDS,
  ...SORTED_SET_ALGEBRA_COMMANDS,
  ...GEO_COMMANDS,
  ...GEO_SEARCH_COMMANDS,
  ...SORT_COMMANDS,
  ...STREAM_COMMANDS,
  ...STREAM_READ_COMMANDS,
  ...STREAM_GROUP_COMMANDS,
  ...STREAM_PENDING_COMMANDS,
  ...STREAM_INFO_COMMANDS,
];
