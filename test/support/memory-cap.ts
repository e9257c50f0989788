import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { onCleanUp } from './clean-up.ts';

const VERSION_1 = { limit: 'memory.limit_in_bytes', swap: 'memory.swappiness' };
const VERSION_2 = { limit: 'memory.max', swap: 'memory.swap.max' };
const SUDO = process.getuid?.() === 0 ? [] : ['sudo', '-n'];

let made = 0;

function asRoot(script: string, ...args: string[]): void {
  const [program, ...rest] = [...SUDO, 'sh', '-c', script, 'sh', ...args];
  execFileSync(program, rest);
}

/**
 * Makes a cgroup in which the kernel kills what takes more than `limitBytes`, and returns the command that runs a
 * program in it. It needs Linux, and root or sudo.
 */
export function memoryCap(limitBytes: number): string[] {
  const own = /^\d+:memory:(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'latin1'))?.[1];
  // In version 2 a cgroup that has processes cannot limit its children, so this one cannot be below the test's own.
  const [parent, files] = own === undefined ? ['', VERSION_2] : [`/memory${own}`, VERSION_1];
  const folder = `/sys/fs/cgroup${parent}/firkin-test-${process.pid}-${made++}`;
  asRoot('mkdir "$1"', folder);
  // Its process has been killed just before, and takes a moment to leave.
  onCleanUp(() => asRoot('for _ in $(seq 200); do rmdir "$1" 2>/dev/null && exit; sleep 0.05; done; exit 1', folder));
  asRoot('echo "$2" > "$1"', `${folder}/${files.limit}`, String(limitBytes));
  if (existsSync(`${folder}/${files.swap}`)) asRoot('echo 0 > "$1"', `${folder}/${files.swap}`);
  return ['sh', '-c', `echo $$ | ${SUDO.join(' ')} tee "$0" > /dev/null && exec "$@"`, `${folder}/cgroup.procs`];
}
