import { GIB } from '../../server/host/limits.ts';
import type { Memory } from '../../server/host/memory.ts';

/** The real figures differ from run to run, so a simulated member measures nothing. It still counts its keys and clients. */
export const UNMEASURED_MEMORY: Memory = {
  heapLimitBytes: 4 * GIB,
  usage: () => ({ heapBytes: 0, bufferBytes: 0, residentBytes: 0 }),
  collectGarbage() {},
};
