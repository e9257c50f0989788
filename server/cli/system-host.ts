import { readFileSync } from 'node:fs';
import { messageOf } from '../host/assert.ts';
import { systemClock } from '../host/clock.ts';
import type { Host, Log } from '../host/host.ts';
import { systemMemory } from '../host/memory.ts';
import { systemNetwork } from '../host/network.ts';
import { systemRandom } from '../host/random.ts';
import { systemDisk } from '../host/system-disk.ts';

export function systemHost(log: Log): Host {
  return {
    clock: systemClock,
    disk: systemDisk,
    network: systemNetwork,
    memory: systemMemory,
    random: systemRandom,
    log,
    halt(cause) {
      log.error({ err: cause }, 'halting');
      console.error(`firkin: halted: ${messageOf(cause)}`);
      process.exit(1);
    },
  };
}

/** What tells a restart of the process from one of the machine. Only Linux has it. */
export function readBootId(): string | undefined {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  } catch {
    return undefined;
  }
}
