import { inlineRunner } from '../../server/bitcask/compaction-copy.ts';
import type { Member } from '../../server/cluster/member.ts';
import { type Server, startServer } from '../../server/connection/server.ts';
import type { ServerOptions } from '../../server/connection/services.ts';
import { messageOf } from '../../server/host/assert.ts';
import type { Host } from '../../server/host/host.ts';
import { KIB, MIB } from '../../server/host/limits.ts';
import { SimulatedDisk } from './disk.ts';
import { Violation } from './history.ts';
import { UNMEASURED_MEMORY } from './memory.ts';
import { SimulatedProcess } from './process.ts';
import type { World } from './world.ts';

export const DATA_DIR = '/data';
export const CLIENT_PORT = 6379;
export const PEER_PORT = 7379;

/** A host with a disk, and a supervisor that starts the real server again whenever it ends. */
export class Machine {
  readonly name: string;
  disk!: SimulatedDisk;
  process: SimulatedProcess | undefined;
  server: Server | undefined;
  /** Its member's ID, once it has started on this disk. */
  id: string | undefined;
  wallSkewMs = 0;
  /** They hold from the next start. */
  settings: Partial<ServerOptions> = {};
  readonly #world: World;
  #boots = 0;

  constructor(world: World, name: string) {
    this.#world = world;
    this.name = name;
    this.#replaceDisk();
  }

  get member(): Member | undefined {
    return this.server?.services.member;
  }

  start(): void {
    if (this.process !== undefined) return;
    const world = this.#world;
    const process = (this.process = new SimulatedProcess(this.name, world.clock, (event) =>
      world.execute(this, event),
    ));
    process.wallSkewMs = this.wallSkewMs;
    world.network.setPlugged(this.name, true);
    const logAt = (level: string) => (fields: object, message: string) => {
      if (!process.alive) return;
      world.trace(() => `${this.name} ${level}: ${message} ${JSON.stringify(fields)}`);
      if (level === 'error') this.#explain(`${message} ${JSON.stringify(fields)}`, 'err' in fields && fields.err);
      else if (message === 'installed a snapshot') world.count('snapshots');
    };
    const halt = (cause: unknown) => {
      if (!process.alive) return;
      world.trace(() => `${this.name} halts: ${messageOf(cause)}`);
      this.#explain(messageOf(cause), cause);
      this.kill(100);
    };
    const host: Host = {
      clock: process,
      disk: this.disk.attach(),
      network: world.network.attach(process),
      memory: UNMEASURED_MEMORY,
      random: world.random.fork(),
      log: { debug() {}, info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
      halt,
    };
    startServer(host, { ...this.#options(host), ...this.settings }).then((server) => {
      if (!process.alive) return;
      this.server = server;
      this.id = server.services.member.id;
      world.onStarted(this, server.services.member);
    }, halt);
  }

  /** `kill -9`, and a start after `downMs`. */
  kill(downMs: number): void {
    const { process } = this;
    if (process !== undefined) {
      process.alive = false;
      this.process = this.server = undefined;
      this.disk.kill();
      this.#world.network.closeAllOf(process);
    }
    this.#world.clock.after(downMs, () => this.start());
  }

  /** Nobody hears of it until the machine is back. */
  cutPower(downMs: number): void {
    this.kill(downMs);
    this.disk.crash();
    this.#boots++;
    this.#world.network.setPlugged(this.name, false);
  }

  /** SIGTERM. */
  stop(downMs: number): void {
    const { process, server } = this;
    const ended = () => process?.alive && this.kill(downMs);
    const failed = (cause: unknown) => process?.alive && (this.#explain(messageOf(cause), cause), ended());
    process?.run(() => void server?.stop().then(ended, failed));
  }

  /** It comes back as a new, blank member. */
  wipe(downMs: number): void {
    this.kill(downMs);
    this.id = undefined;
    this.#replaceDisk();
  }

  #replaceDisk(): void {
    const { random, plan, clock } = this.#world;
    const after = (delayMs: number, callback: () => void) => (this.process ?? clock).after(delayMs, callback);
    this.disk = new SimulatedDisk({ random: random.fork(), clock: { after, block: (ms) => clock.block(ms) } });
    this.disk.latencyMs = plan.diskLatencyMs;
  }

  /** A halt or a logged error is a failure unless an injected fault accounts for it. */
  #explain(message: string, cause: unknown): void {
    const { victim, diskWasFull } = this.#world.nemesis;
    if (diskWasFull && /ENOSPC|no space left/.test(message)) return;
    if (victim !== undefined && /damaged|EIO/.test(message) && victim === this) return;
    this.#world.fail(new Violation(`${this.name} failed: ${message}`, { cause }));
  }

  #options(host: Host): ServerOptions {
    const { plan } = this.#world;
    const fileBytes = plan.walFileBytes;
    return {
      version: 'simulated',
      dataDir: DATA_DIR,
      shards: plan.shards,
      bind: this.name,
      port: CLIENT_PORT,
      peerPort: PEER_PORT,
      advertise: undefined,
      announce: undefined,
      passwords: {},
      protectedMode: false,
      maxClients: 1000,
      maxMemoryBytes: 1024 * MIB,
      clusterAware: false,
      scriptTimeLimitMs: 1000,
      scriptMemoryBytes: 16 * MIB,
      sync: plan.sync,
      syncWindowMs: plan.syncWindowMs,
      syncIntervalMs: 200,
      bootId: `boot ${this.#boots}`,
      electionTimeoutMs: 250,
      leaderWaitMs: 800,
      walRetainBytes: 4 * fileBytes,
      walTuning: { fileBytes, keepBytes: 2 * fileBytes, cacheBytes: plan.walCacheBytes },
      segmentBytes: plan.segmentBytes,
      cacheBytes: plan.valueCacheBytes,
      compactionDeadRatio: 0.5,
      compactionBytesPerSecond: MIB,
      copyRunner: inlineRunner(host),
      snapshotBytesPerSecond: MIB,
      tuning: { snapshotChunkBytes: 4 * KIB, scrubIntervalMs: 1000 },
    };
  }
}
