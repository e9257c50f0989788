import { once } from 'node:events';
import net from 'node:net';
import { afterEach, expect, test } from 'vitest';
import { AdminClient, withAdmin } from '../../server/admin/client.ts';
import { cleanUp, onCleanUp } from '../support/clean-up.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { freePort } from '../support/ports.ts';

afterEach(cleanUp);

const host = '127.0.0.1';

test('an error reply keeps its code and leaves the connection usable', async () => {
  const { port } = await startFirkin();
  await withAdmin({ host, port }, async (client) => {
    await expect(client.transfer('0123456789abcdef')).rejects.toMatchObject({ code: 'ERR', replied: true });
    expect((await client.status()).state).toBe('serving');
  });
});

test('a member that has stopped answering costs one deadline', async () => {
  const member = await startFirkin();
  member.pause();
  const connecting = AdminClient.connect({ host, port: member.port, timeoutMs: 100 });
  await expect(connecting).rejects.toMatchObject({ code: 'TIMEOUT', replied: false });
});

test.each<[string, string, ((socket: net.Socket) => void) | undefined]>([
  ['nothing listens', 'ECONNREFUSED', undefined],
  ['the other end hangs up', 'CLOSED', (socket) => socket.resume().end()],
  ['the other end speaks HTTP', 'PROTOCOL', (socket) => socket.resume().end('HTTP/1.1 400 Bad Request\r\n\r\n')],
])('where %s, the code is %s', async (_, code, accept) => {
  const port = await freePort();
  if (accept !== undefined) {
    const server = net.createServer((socket) => accept(socket.on('error', () => {}))).listen(port, host);
    onCleanUp(() => server.close());
    await once(server, 'listening');
  }
  const message = expect.stringContaining(`${host}:${port}`);
  await expect(AdminClient.connect({ host, port })).rejects.toMatchObject({ code, message, replied: false });
});
