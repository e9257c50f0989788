/** How a member divides `max-memory-bytes`. docs/limits.md has the resulting figures. */
import {
  GIB,
  KIB,
  LISTENER_OVERHEAD_BYTES,
  MAX_ARGUMENT_BYTES,
  MAX_EFFECT_BYTES,
  MAX_GATHERED_BYTES,
  MAX_GATHERED_ELEMENTS,
  MAX_REPLY_BYTES,
  MAX_REQUEST_BYTES,
  MAX_UNREAD_PUSH_BYTES,
  MIB,
} from './limits.ts';

export const MIN_MEMORY_BYTES = 256 * MIB;
/** With this much memory every size has its full limit. With less, each shrinks in proportion. */
export const AMPLE_MEMORY_BYTES = 8 * GIB;
/** Node itself, its young generation and the thread that compacts. */
const RUNTIME_BYTES = 80 * MIB;

/** The limits that depend on memory. A write is copied several times on its way to the log, hence their small shares. */
export interface SizeLimits {
  readonly argumentBytes: number;
  /** One request, one `MULTI`, one connection's watches, and all of a member's subscriptions. */
  readonly requestBytes: number;
  readonly effectBytes: number;
  readonly replyBytes: number;
  readonly unreadPushBytes: number;
  readonly gatheredElements: number;
  readonly gatheredBytes: number;
  /** What all clients together may have in buffers. */
  readonly clientBytes: number;
}

export function sizeLimitsFor(memoryBytes: number, heapLimitBytes = Infinity): SizeLimits {
  // What clients hold may be all small arguments, which are on the heap. They get half of it at most.
  const share = Math.min(memoryBytes, 4 * heapLimitBytes, AMPLE_MEMORY_BYTES) / AMPLE_MEMORY_BYTES;
  const scaled = (full: number): number => Math.floor(full * share);
  return {
    argumentBytes: scaled(MAX_ARGUMENT_BYTES),
    requestBytes: scaled(MAX_REQUEST_BYTES),
    effectBytes: scaled(MAX_EFFECT_BYTES),
    replyBytes: scaled(MAX_REPLY_BYTES),
    unreadPushBytes: Math.min(MAX_UNREAD_PUSH_BYTES, scaled(MAX_REQUEST_BYTES)),
    gatheredElements: scaled(MAX_GATHERED_ELEMENTS),
    gatheredBytes: scaled(MAX_GATHERED_BYTES),
    clientBytes: scaled(2 * MAX_REPLY_BYTES),
  };
}

export const FULL_LIMITS = sizeLimitsFor(AMPLE_MEMORY_BYTES);

/** Ends an error about a limit that more memory would raise. */
export const MORE_MEMORY_HINT = '; a larger max-memory-bytes raises the limit';

export function hintFor(limits: SizeLimits): string {
  return limits.requestBytes < MAX_REQUEST_BYTES ? MORE_MEMORY_HINT : '';
}

/** What a subscription or a watch counts for. */
export function listenerBytes(name: Buffer): number {
  return LISTENER_OVERHEAD_BYTES + 2 * name.length;
}

/** No default is above these. */
export function ceilingsFor(
  memoryBytes: number,
): Record<'cacheBytes' | 'walCacheBytes' | 'scriptMemoryBytes' | 'maxClients', number> {
  return {
    cacheBytes: Math.floor(memoryBytes / 16),
    walCacheBytes: Math.floor(Math.min(memoryBytes / 32, 32 * MIB)),
    scriptMemoryBytes: Math.floor(memoryBytes / 16),
    maxClients: Math.floor(memoryBytes / (100 * KIB)),
  };
}

/** What one shard may have uncommitted. A store writes half a MiB at a time, so it cannot do with less. */
export function shardBacklogBytes(memoryBytes: number, shardCount: number): number {
  return Math.min(Math.max(memoryBytes / 32 / shardCount, MIB / 2), 32 * MIB);
}

export interface MemorySettings {
  readonly maxMemoryBytes: number;
  readonly cacheBytes: number;
  readonly scriptMemoryBytes: number;
}

/** What is left for the key directories, when the clients have their share and commands under way twice that. */
export function keyRoomBytes(settings: MemorySettings, limits: SizeLimits): number {
  const { maxMemoryBytes, cacheBytes, scriptMemoryBytes } = settings;
  const cachesBytes = cacheBytes + ceilingsFor(maxMemoryBytes).walCacheBytes;
  return maxMemoryBytes - RUNTIME_BYTES - cachesBytes - scriptMemoryBytes - 3 * limits.clientBytes;
}
