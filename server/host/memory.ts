import { totalmem } from 'node:os';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { GIB } from './limits.ts';

const AMPLE_BYTES = 2 * GIB;

/** The first two include garbage that has not been collected. */
export interface MemoryUsage {
  readonly heapBytes: number;
  /** Buffers and typed arrays, which is where keys, cached values and the bytes of clients are. */
  readonly bufferBytes: number;
  readonly residentBytes: number;
}

/** The memory of the process. Its calls are too dear to make for each command. */
export interface Memory {
  /** The runtime ends the process when its heap reaches this. */
  readonly heapLimitBytes: number;
  usage(): MemoryUsage;
  collectGarbage(): void;
}

let collect: (() => void) | undefined;

export const systemMemory: Memory = {
  heapLimitBytes: getHeapStatistics().heap_size_limit,
  usage() {
    const { heapUsed, external, rss } = process.memoryUsage();
    return { heapBytes: heapUsed, bufferBytes: external, residentBytes: rss };
  },
  collectGarbage() {
    if (collect === undefined) {
      setFlagsFromString('--expose-gc');
      collect = runInNewContext('gc') as () => void;
    }
    // Dead buffers are otherwise freed by another thread, which lags just when the CPU is short.
    setFlagsFromString('--no-concurrent-array-buffer-sweeping');
    collect();
    setFlagsFromString('--concurrent-array-buffer-sweeping');
  },
};

/**
 * The heap is small and buffers count towards its limit, so by default writes cause frequent full collections.
 * With memory to spare, letting it grow fourfold between them about halves the p99 of 1 KiB writes.
 */
export function spaceOutCollections(limitBytes: number): void {
  if (limitBytes >= AMPLE_BYTES) setFlagsFromString('--heap-growing-percent=300');
}

/** Keeps the space for new objects at its present size, where a long run would add some 30 MiB. */
export function freezeYoungGeneration(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
}

/** The limit of the process's cgroup, of version 1 or 2, or else the machine's memory. */
export function availableMemoryBytes(): number {
  return Math.min(process.constrainedMemory() || Infinity, totalmem());
}
