import { BITFIELD_COMMANDS } from './bitfields.ts';
import { BITMAP_COMMANDS } from './bitmaps.ts';
import type { DataCommand } from './command.ts';
import { COUNTER_COMMANDS } from './counters.ts';
import { DATABASE_COMMANDS } from './databases.ts';
import { EXPIRY_COMMANDS } from './expiry.ts';
import { HYPERLOGLOG_COMMANDS } from './hyperloglog.ts';
import { KEYLESS_COMMANDS } from './keyless.ts';
import { KEY_COMMANDS } from './keys.ts';
import { LCS_COMMANDS } from './lcs.ts';
import { OBJECT_COMMANDS } from './objects.ts';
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
  ...OBJECT_COMMANDS,
  ...EXPIRY_COMMANDS,
  ...STRING_COMMANDS,
  ...COUNTER_COMMANDS,
  ...LCS_COMMANDS,
  ...BITMAP_COMMANDS,
  ...BITFIELD_COMMANDS,
  ...HYPERLOGLOG_COMMANDS,
  ...STREAM_COMMANDS,
  ...STREAM_READ_COMMANDS,
  ...STREAM_GROUP_COMMANDS,
  ...STREAM_PENDING_COMMANDS,
  ...STREAM_INFO_COMMANDS,
];
