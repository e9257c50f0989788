// Preloaded into a server. SIGUSR2 arms the trap that the file COMMIT_TRAP describes, and the process then kills itself
// at that step of a cross-shard commit with another member.
import { readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';

let trap;

async function trapped(target, step, work) {
  if (trap?.target !== target || trap.step !== step) return work();
  const die = () => process.kill(process.pid, 'SIGKILL');
  // Two turns on, the request or its first effects have left, and nothing has come back.
  if (trap.moment === 'asked') setImmediate(() => setImmediate(die));
  await work();
  die();
}

if (isMainThread) {
  process.on('SIGUSR2', () => (trap = JSON.parse(readFileSync(process.env.COMMIT_TRAP, 'utf8'))));
  const { Peers } = await import(new URL('../cluster/peers/peers.js', pathToFileURL(process.argv[1])));
  const { call, onCall } = Peers.prototype;
  Peers.prototype.call = function (to, procedure, request) {
    const work = () => call.call(this, to, procedure, request);
    return trap === undefined || to === this.selfId ? work() : trapped('coordinator', procedure.name, work);
  };
  Peers.prototype.onCall = function (link, name, request) {
    const work = () => onCall.call(this, link, name, request);
    return trap === undefined ? work() : trapped('participant', name, work);
  };
}
