import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { readSmallFile, writeSmallFile } from '../host/small-file.ts';
import { systemDisk } from '../host/system-disk.ts';
import { whyNotListenable } from './bind-address.ts';
import { UsageError } from './usage-error.ts';

const DEFAULT_MEMBERS = 3;
const PEER_PORTS_FORMAT = { magic: 'FKNPORTS', version: 1 };
// Below the range that the kernel gives to outgoing connections, so none of them takes the port of a dead member.
const FIRST_PICKED_PORT = 10_000;
const LAST_PICKED_PORT = 32_767;
const ATTEMPTS = 100;

/** Hands out the ports of one local cluster, each at most once. */
export class DevPorts {
  readonly #host: string;
  readonly #taken = new Set<number>();

  constructor(host: string) {
    this.#host = host;
  }

  /** `count` ports from `first` on, or free ones if `first` is 0. */
  async consecutive(first: number, count: number): Promise<number[]> {
    if (first + count - 1 > 65535) throw new UsageError(`${count} consecutive ports do not fit from ${first} on`);
    const ports = first === 0 ? await this.#pick(count) : range(first, count);
    for (const port of ports) this.#taken.add(port);
    return ports;
  }

  /** A port for each member. Members know each other by these, so they are kept in `directory` for the next run. */
  async peers(directory: string, members: number | undefined): Promise<number[]> {
    const path = join(directory, 'peer-ports');
    const stored = readSmallFile(systemDisk, path, PEER_PORTS_FORMAT);
    const known = stored === undefined ? [] : (JSON.parse(stored.toString()) as number[]);
    const count = members ?? (known.length || DEFAULT_MEMBERS);
    if (count < known.length) {
      throw new UsageError(`${directory} holds a cluster of ${known.length}; --members cannot be less than that`);
    }
    for (const port of known) this.#taken.add(port);
    const ports = [...known, ...(await this.consecutive(0, count - known.length))];
    await writeSmallFile(systemDisk, path, PEER_PORTS_FORMAT, Buffer.from(JSON.stringify(ports)));
    return ports;
  }

  async #pick(count: number): Promise<number[]> {
    let obstacle: string | undefined;
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const ports = range(randomInt(FIRST_PICKED_PORT, LAST_PICKED_PORT - count), count);
      if (ports.some((port) => this.#taken.has(port))) continue;
      obstacle = (await Promise.all(ports.map((port) => whyNotListenable(this.#host, port)))).find(Boolean);
      if (obstacle === undefined) return ports;
    }
    throw new Error(`found no free ports on ${this.#host} (${obstacle ?? 'all taken'})`);
  }
}

function range(first: number, count: number): number[] {
  return Array.from({ length: count }, (_, offset) => first + offset);
}
