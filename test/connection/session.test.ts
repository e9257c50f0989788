import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MIB } from '../../server/host/limits.ts';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { type FirkinMember, startFirkin } from '../support/firkin-member.ts';
import { encodeRequest } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

afterAll(cleanUp);

/** Sends all of `bytes` and ends its side before it reads anything, as `nc` and many pipelines do. */
async function sendThenRead(port: number, bytes: Buffer | string) {
  const socket = net.connect({ host: '127.0.0.1', port, allowHalfOpen: true }).pause();
  await new Promise<void>((resolve) => socket.end(bytes, resolve));
  const chunks: Buffer[] = [];
  socket.on('data', (chunk) => chunks.push(chunk)).resume();
  await once(socket, 'close');
  return Buffer.concat(chunks).toString('latin1');
}

describe('on an open server', () => {
  let member: FirkinMember;
  beforeAll(async () => void (member = await startFirkin()));

  test('a malformed request is answered after those before it, closes its connection, and harms no other', async () => {
    const [bad, good] = [await member.connect(), await member.connect()];
    bad.write('SET before 1\r\n*1\r\n$abc\r\nSET after 1\r\n');
    expect(String(await bad.nextReply())).toBe('+OK\r\n');
    expect(String(await bad.nextReply())).toBe('-ERR Protocol error: invalid bulk length\r\n');
    await bad.closed;
    expect(await good.call('MGET', 'before', 'after')).toEqual(['1', null]);
  });

  test('a client that has ended its side still gets every reply', async () => {
    expect(await sendThenRead(member.port, 'SET a 1\nMSET a 2 b 3\nINCR a\n')).toBe('+OK\r\n+OK\r\n:3\r\n');
  });

  test('QUIT waits for the replies before it, and nothing after it runs', async () => {
    expect(await sendThenRead(member.port, 'SET quit 1\nQUIT\nSET quit 2\n')).toBe('+OK\r\n+OK\r\n');
    expect(await (await member.connect()).call('GET', 'quit')).toBe('1');
  });

  test('a pipeline far larger than the socket buffers can be sent whole before any reply is read', async () => {
    const text = 'x'.repeat(10_000);
    const replies = await sendThenRead(member.port, Buffer.concat(Array(3000).fill(encodeRequest(['ECHO', text]))));
    expect(replies === `$10000\r\n${text}\r\n`.repeat(3000)).toBe(true);
  });

  test('a long pipeline over all shards keeps its order', async () => {
    const commands = Array.from({ length: 6000 }, (_, n) =>
      n % 100 === 0 ? ['MSET', 'n', n, 'm', n, 'o', n] : ['INCR', 'n'],
    );
    const replies = await (await member.connect()).pipeline(commands);
    expect(replies.map(String)).toEqual(commands.map((_, n) => (n % 100 === 0 ? '+OK\r\n' : `:${n}\r\n`)));
  });

  test('keys and values may hold any bytes, and be large', async () => {
    const client = await member.connect();
    const key = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    const value = Buffer.alloc(5 * MIB, key);
    await client.call('SET', key, value);
    expect((await client.bytes('GET', key)).subarray(10, -2).equals(value)).toBe(true);
  });

  test('an HTTP request from a browser runs none of the commands in its body', async () => {
    const browser = await member.connect();
    browser.write('POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET smuggled 1\r\n');
    await browser.closed;
    expect(await (await member.connect()).call('EXISTS', 'smuggled')).toBe(0);
  });
});

test('with a password nothing runs before AUTH, and RESET logs out', async () => {
  const passwordFile = `${tempFolder()}/password`;
  writeFileSync(passwordFile, 'secret');
  const member = await startFirkin({ settings: { 'password-file': passwordFile }, password: 'secret' });
  const replies = await (
    await member.connect()
  ).pipeline([
    ['SET', 'a', 1],
    ['AUTH', 'wrong'],
    ['AUTH', 'other', 'secret'],
    ['HELLO', 3],
    ['AUTH', 'secret'],
    ['GET', 'a'],
    ['RESET'],
    ['GET', 'a'],
  ]);
  expect(replies.map((reply) => String(reply).split(/[ \r]/)[0])).toEqual([
    '-NOAUTH',
    '-WRONGPASS',
    '-WRONGPASS',
    '-NOAUTH',
    '+OK',
    '$-1',
    '+RESET',
    '-NOAUTH',
  ]);
});

test('a client past max-clients is told so, and may come back when another has gone', async () => {
  const member = await startFirkin({ settings: { 'max-clients': 1 } });
  const served = async () => {
    const client = await member.connect();
    return (await client.text('PING')) === '+PONG\r\n' && client;
  };
  const first = await eventually(served);
  expect(String(await (await member.connect()).nextReply())).toBe('-ERR max number of clients reached\r\n');
  first.close();
  await eventually(served);
});
