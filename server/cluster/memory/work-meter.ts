import type { Host } from '../../host/host.ts';
import { MAX_REPLY_BYTES } from '../../host/limits.ts';
import { hintFor, type SizeLimits, sizeLimitsFor } from '../../host/memory-plan.ts';
import type { Meter } from '../../host/meter.ts';
import { Abort } from '../../resp/reply.ts';
import { Collector } from './collector.ts';

/** Abandons an attempt that has to wait until less is on its way out. It is one object, since a stack trace is dear. */
export class BackedUp extends Error {}
const BACKED_UP = new BackedUp('output is backed up');

/** Bounds the memory that one command takes, and that all the commands between two ticks take. */
export class WorkMeter implements Meter {
  readonly limits: SizeLimits;
  readonly collector: Collector;
  /** What no command writes, such as a reply that another member made, is past refusing. */
  replyLimitBytes = MAX_REPLY_BYTES;
  /** While either is set, a command with a large reply waits. While the second is, so does one that publishes. */
  clientsBackedUp = false;
  linksBackedUp = false;
  /** What the command under way may still write. */
  #effectRoomBytes = Infinity;
  #tickRoomBytes: number;

  constructor(host: Pick<Host, 'clock' | 'log' | 'memory'>, maxMemoryBytes: number) {
    this.limits = sizeLimitsFor(maxMemoryBytes, host.memory.heapLimitBytes);
    this.collector = new Collector(host, maxMemoryBytes);
    this.#tickRoomBytes = this.limits.effectBytes;
  }

  /** Whether commands have to wait for the next tick, by when the disk and the network have taken some bytes away. */
  get spent(): boolean {
    return this.#tickRoomBytes < 0;
  }

  get backedUp(): boolean {
    return this.clientsBackedUp || this.linksBackedUp;
  }

  tick(): void {
    this.#tickRoomBytes = this.limits.effectBytes;
    this.collector.tick();
  }

  beginCommand(): void {
    this.#effectRoomBytes = this.limits.effectBytes;
    this.replyLimitBytes = this.limits.replyBytes;
  }

  endCommand(): void {
    this.#effectRoomBytes = Infinity;
    this.replyLimitBytes = MAX_REPLY_BYTES;
  }

  willWrite(sizeBytes: number): void {
    this.#effectRoomBytes -= sizeBytes;
    if (this.#effectRoomBytes < 0) {
      throw new Abort(`ERR the command would write more than ${this.limits.effectBytes} bytes${hintFor(this.limits)}`);
    }
    this.didAllocate(sizeBytes);
  }

  willPublish(sizeBytes: number): void {
    if (this.linksBackedUp && this.#effectRoomBytes !== Infinity) throw BACKED_UP;
    this.willWrite(sizeBytes);
  }

  willReplyAtLength(): void {
    if (this.backedUp && this.#effectRoomBytes !== Infinity) throw BACKED_UP;
  }

  didAllocate(sizeBytes: number): void {
    this.#tickRoomBytes -= sizeBytes;
    this.collector.note(sizeBytes);
  }
}
