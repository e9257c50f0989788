/** The bounds that a user can meet. docs/limits.md states them. memory-plan.ts lowers some where memory is small. */

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

export const MAX_KEY_BYTES = 64 * KIB;
/** One argument of a request, and so one value as it is sent. */
export const MAX_ARGUMENT_BYTES = 128 * MIB;
/** One request with all its arguments, and all the requests queued in one `MULTI`. */
export const MAX_REQUEST_BYTES = 256 * MIB;
export const MAX_ARGUMENTS = 1024 * 1024;
/** What an argument takes in memory beside its bytes, and so counts for in a request or a `MULTI`. */
export const ARGUMENT_OVERHEAD_BYTES = 128;
export const MAX_INLINE_BYTES = 64 * KIB;
/** What a client may send in one request before it has authenticated. These are Redis's figures. */
export const MAX_ARGUMENTS_BEFORE_AUTH = 10;
export const MAX_ARGUMENT_BYTES_BEFORE_AUTH = 16 * KIB;
export const AUTH_DEADLINE_MS = 30_000;
/** How long a client that is no longer read from may leave its replies unread. */
export const UNREAD_DEADLINE_MS = 30_000;
/** The records and messages that one command, transaction or script may write. */
export const MAX_EFFECT_BYTES = 256 * MIB;
export const MAX_REPLY_BYTES = 512 * MIB;
/** A string that grows by `APPEND`, `SETRANGE` or `SETBIT`. It is Redis's figure. */
export const MAX_STRING_BYTES = 512 * MIB;

/** The scripts that EVAL has stored. Beyond either bound the oldest is forgotten; those of SCRIPT LOAD never are. */
export const MAX_EVAL_SCRIPTS = 1000;
export const MAX_EVAL_SCRIPT_BYTES = 64 * MIB;
export const MAX_LIBRARY_FUNCTIONS = 10_000;

/** What a subscription or a watch takes in memory beside its name, of which it keeps two copies. */
export const LISTENER_OVERHEAD_BYTES = 512;
/** What a subscriber or a monitor may leave unread before it is closed. It is Redis's figure. */
export const MAX_UNREAD_PUSH_BYTES = 32 * MIB;
export const MAX_SLOW_LOG_ENTRIES = 10_000;

/** The users that ACL SETUSER has made. Each counts for its name and its stored rules. */
export const MAX_USERS = 4096;
export const MAX_USER_BYTES = 64 * KIB;
export const MAX_ALL_USERS_BYTES = 4 * MIB;

/** The snapshots that a member holds for backups and exports: how many, how long without use, and how long in all. */
export const MAX_HELD_SNAPSHOTS = 4;
export const SNAPSHOT_LEASE_MS = 60_000;
export const MAX_HELD_SNAPSHOT_MS = 24 * 3_600_000;

/** From the TCP connection to the end of the TLS handshake. */
export const TLS_HANDSHAKE_MS = 10_000;
/** The connections that may be shaking hands at once at the TLS port, and at the peer port. */
export const MAX_CLIENT_HANDSHAKES = 1024;
export const MAX_PEER_HANDSHAKES = 64;

/** How long an import keeps its place, and its hold on expiry, without word from the importer. */
export const IMPORT_LEASE_MS = 300_000;

export const MAX_SHARDS = 256;
export const MAX_MEMBERS = 16;
export const DATABASES = 16;

/** The elements that one command may hold in memory to work on them, as SORT, SUNION and GEOSEARCH do. */
export const MAX_GATHERED_ELEMENTS = 4 * 1024 * 1024;
/** The bytes of those elements. */
export const MAX_GATHERED_BYTES = 512 * MIB;
/** The picks that a negative count may ask of SRANDMEMBER, HRANDFIELD and ZRANDMEMBER. */
export const MAX_REPEATED_PICKS = 1024 * 1024;
