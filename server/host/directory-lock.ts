import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from './assert.ts';
import { errorCode } from './disk.ts';

// The lock is a listening Unix socket in the directory. The kernel closes it however its process ends, and it is seen
// from other containers on the machine, where a pid would mean nothing.
//
// Each contender listens under a name of its own and only then looks for others, so of any two at least one sees the
// other. Taking over one fixed name would be a race between the check and the removal.

const LOCK_NAME = /^lock\.(\d+)\.[0-9a-f]{12}$/;
/** A socket's address holds 103 bytes on macOS, and this leaves room for the longest name. */
const MAX_DIRECTORY_BYTES = 72;
/** Contenders that start together all step back. After a random pause, one of them is first. */
const ATTEMPTS = 8;
const MAX_PAUSE_MS = 60;

export class DirectoryInUseError extends Error {}

export interface DirectoryLock {
  release(): void;
}

/** Keeps other processes on this machine out of `directory`, which must exist. */
export async function lockDirectory(directory: string): Promise<DirectoryLock> {
  const path = resolve(directory);
  const isLong = Buffer.byteLength(path) > MAX_DIRECTORY_BYTES;
  const shortPath = isLong ? join(tmpdir(), randomBytes(6).toString('hex')) : path;
  if (isLong) fs.symlinkSync(path, shortPath);
  try {
    for (let attempt = 1; ; attempt++) {
      try {
        return await contend(path, shortPath);
      } catch (error) {
        if (!(error instanceof DirectoryInUseError) || attempt === ATTEMPTS) throw error;
      }
      await sleep(randomInt(MAX_PAUSE_MS));
    }
  } finally {
    if (isLong) fs.unlinkSync(shortPath);
  }
}

async function contend(path: string, shortPath: string): Promise<DirectoryLock> {
  const name = `lock.${process.pid}.${randomBytes(6).toString('hex')}`;
  const server = net.createServer((socket) => socket.destroy()).unref();
  const release = (): void => {
    server.close();
    fs.rmSync(join(path, name), { force: true });
  };
  // Writable by all, so that a server run by another user can tell when this one is gone.
  await once(server.listen({ path: join(shortPath, name), writableAll: true }), 'listening').catch((error: unknown) => {
    throw new Error(`cannot lock ${path}, which must be writable and able to hold a Unix socket: ${messageOf(error)}`);
  });
  try {
    for (const other of fs.readdirSync(path)) {
      const pid = LOCK_NAME.exec(other)?.[1];
      if (pid === undefined || other === name) continue;
      if (await mayBeListening(join(shortPath, other))) {
        throw new DirectoryInUseError(`${path} is in use by another Firkin process (pid ${pid})`);
      }
      fs.rmSync(join(path, other), { force: true });
    }
    // Between its bind and its listen, this socket looked dead, and a contender may have removed it.
    if (!fs.existsSync(join(path, name))) throw new DirectoryInUseError(`${path} is in use by another Firkin process`);
    return { release };
  } catch (error) {
    release();
    throw error;
  }
}

async function mayBeListening(path: string): Promise<boolean> {
  const socket = net.connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOTSOCK', 'ENOENT'].includes(errorCode(error) ?? '');
  } finally {
    socket.destroy();
  }
}
