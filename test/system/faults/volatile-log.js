// Preloaded into a server, this holds writes to the WAL in the process until they are synced, and makes syncs slow.
// The page cache survives kill -9. With this, kill -9 loses what a power cut would.
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';

const SYNC_MS = 10;

function volatile(file) {
  const unwritten = new Set();
  const writeOut = (writes = [...unwritten]) => {
    for (const write of writes) if (unwritten.delete(write)) file.writeNow(write.bytes, write.position);
  };
  const writeNow = (bytes, position) => void unwritten.add({ bytes: Buffer.from(bytes), position });
  const wrapped = {
    writeNow,
    write: async (bytes, position) => writeNow(bytes, position),
    async sync() {
      const covered = [...unwritten];
      await file.sync();
      await sleep(SYNC_MS);
      writeOut(covered);
    },
  };
  // A disk may store what it was given at any time, and so also whenever someone looks.
  for (const name of ['sizeBytes', 'readNow', 'read', 'truncate', 'close']) {
    wrapped[name] = (...args) => {
      writeOut();
      return file[name](...args);
    };
  }
  return wrapped;
}

if (isMainThread) {
  const { systemDisk } = await import(new URL('../host/system-disk.js', pathToFileURL(process.argv[1])));
  const { open } = systemDisk;
  systemDisk.open = (path, mode) => (path.includes('/raft/wal/') ? volatile(open(path, mode)) : open(path, mode));
}
