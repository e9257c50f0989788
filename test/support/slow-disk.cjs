// Preloaded into a server: each read of a segment takes 20 ms. Each one that blocks is noted on standard error.
const fs = process.getBuiltinModule('node:fs');
const { promisify } = process.getBuiltinModule('node:util');

const READ_MS = 20;
const { openSync, readSync } = fs;
const read = promisify(fs.read);
const paths = new Map();
const isSlow = (descriptor) => paths.get(descriptor)?.endsWith('.seg');

fs.openSync = (path, ...rest) => {
  const descriptor = openSync(path, ...rest);
  paths.set(descriptor, String(path));
  return descriptor;
};

fs.readSync = (descriptor, ...rest) => {
  if (isSlow(descriptor)) {
    console.error('blocking read');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, READ_MS);
  }
  return readSync(descriptor, ...rest);
};

fs.read[promisify.custom] = async (descriptor, ...rest) => {
  if (isSlow(descriptor)) await new Promise((resolve) => setTimeout(resolve, READ_MS));
  return read(descriptor, ...rest);
};
