import { MIB } from '../host/limits.ts';
import { ceilingsFor, keyRoomBytes, MIN_MEMORY_BYTES, sizeLimitsFor } from '../host/memory-plan.ts';
import type { MemorySettings } from '../host/memory-plan.ts';
import type { ResolvedSettings } from './resolve-settings.ts';
import { UsageError } from './usage-error.ts';

const MIN_KEY_ROOM_BYTES = 8 * MIB;

const inMib = (sizeBytes: number): string => `${Math.floor(sizeBytes / MIB)} MiB`;

/** The settings whose defaults follow from the memory that there is. */
export function memorySettings(
  { settings, given }: ResolvedSettings,
  availableBytes: number,
): MemorySettings & { readonly maxClients: number } {
  // A limit of 256M, for 256Mi, is a slip that need not stop a start.
  if (settings.maxMemoryBytes === undefined && availableBytes < 0.95 * MIN_MEMORY_BYTES) {
    throw new UsageError(
      `this process may use ${inMib(availableBytes)} of memory, and Firkin needs ${inMib(MIN_MEMORY_BYTES)}`,
    );
  }
  const maxMemoryBytes = settings.maxMemoryBytes ?? availableBytes;
  const ceilings = ceilingsFor(maxMemoryBytes);
  const fitted = (key: 'cacheBytes' | 'scriptMemoryBytes' | 'maxClients'): number =>
    given.has(key) ? settings[key] : Math.min(settings[key], ceilings[key]);
  const chosen = { maxMemoryBytes, cacheBytes: fitted('cacheBytes'), scriptMemoryBytes: fitted('scriptMemoryBytes') };
  const lackingBytes = MIN_KEY_ROOM_BYTES - keyRoomBytes(chosen, sizeLimitsFor(maxMemoryBytes));
  if (lackingBytes > 0) {
    throw new UsageError(
      `cache-bytes and script-memory-bytes leave no room for keys in ${inMib(maxMemoryBytes)} (max-memory-bytes): ` +
        `together they must be over ${inMib(lackingBytes)} smaller`,
    );
  }
  return { ...chosen, maxClients: fitted('maxClients') };
}
