import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import net from 'node:net';
import { errorCode } from '../host/disk.ts';
import { isLoopback } from '../host/network.ts';

export function isWildcard(host: string): boolean {
  return host === '::' || host === '0.0.0.0';
}

/** A name that does not resolve passes, since nothing can listen there. */
export async function isLoopbackBind(host: string): Promise<boolean> {
  const found = await lookup(host, { all: true }).catch(() => []);
  return found.every(({ address }) => isLoopback(address));
}

/** The system's code for why nothing can listen there, or undefined if something can. */
export async function whyNotListenable(host: string, port: number): Promise<string | undefined> {
  const server = net.createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    return errorCode(error) ?? 'EINVAL';
  }
  await once(server.close(), 'close');
  return undefined;
}

/** `::` stands for every address, which is `0.0.0.0` on a machine without IPv6. */
export async function usableBind(bind: string): Promise<string> {
  return bind === '::' && (await whyNotListenable(bind, 0)) !== undefined ? '0.0.0.0' : bind;
}
