const pending: (() => void)[] = [];

/** Registers what `cleanUp` must undo. It is synchronous, so that it can also run as the process exits. */
export function onCleanUp(undo: () => void): void {
  pending.push(undo);
}

/**
 * Kills the processes, closes the sockets and removes the folders that test/support has made, newest first.
 * Pass it to `afterEach`, or to `afterAll` where the tests of a file share a server.
 */
export function cleanUp(): void {
  while (pending.length > 0) pending.pop()!();
}

process.on('exit', cleanUp);
for (const signal of ['SIGINT', 'SIGTERM'] as const) {
  process.once(signal, () => {
    cleanUp();
    process.kill(process.pid, signal);
  });
}
