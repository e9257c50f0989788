// Preloaded into a server. On SIGUSR2 it prints the longest pause of the event loop since the last time.
const pauses = process.getBuiltinModule('node:perf_hooks').monitorEventLoopDelay({ resolution: 1 });
pauses.enable();
process.on('SIGUSR2', () => {
  console.error(`longest pause ${pauses.max / 1e6} ms`);
  pauses.reset();
});
