import { randomInt } from 'node:crypto';
import dgram from 'node:dgram';
import net from 'node:net';
import { onCleanUp } from './clean-up.ts';

// Below the range that the kernel gives to outgoing connections, so none of them takes the port of a stopped member.
const FIRST_PORT = 12_000;
const LAST_PORT = 32_000;
const ATTEMPTS = 200;

/** A loopback port that no other test is given before `cleanUp`, even while nothing listens on it. */
export async function freePort(): Promise<number> {
  return (await freePorts(1))[0];
}

/** As `freePort`, for `count` consecutive ports. */
export async function freePorts(count: number): Promise<number[]> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const first = randomInt(FIRST_PORT, LAST_PORT - count);
    const ports = Array.from({ length: count }, (_, offset) => first + offset);
    const free = await Promise.all(ports.map(async (port) => (await reserve(port)) && (await canListen(port))));
    if (free.every(Boolean)) return ports;
  }
  throw new Error(`found no ${count} consecutive free ports`);
}

/** Holding the UDP port of the same number tells other test processes to keep off. */
function reserve(port: number): Promise<boolean> {
  const socket = dgram.createSocket('udp4').unref();
  onCleanUp(() => socket.close());
  return new Promise((resolve) =>
    socket.on('error', () => resolve(false)).bind(port, '127.0.0.1', () => resolve(true)),
  );
}

function canListen(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = net.createServer().on('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
