import { fork, type ChildProcess } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('main.cjs', import.meta.url));
const RESTART_DELAY_MS = 1000;
const MAX_RESTART_DELAY_MS = 30_000;

/** One process of `firkin dev`, started again whenever it ends. */
export class DevMember {
  readonly #name: string;
  readonly #flags: readonly string[];
  readonly #logPath: string;
  #child: ChildProcess | undefined;
  #exited: Promise<string> = Promise.resolve('not started');
  #restart: NodeJS.Timeout | undefined;
  #stopping = false;

  constructor(name: string, flags: readonly string[], logPath: string) {
    this.#name = name;
    this.#flags = flags;
    this.#logPath = logPath;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves once the process listens, and rejects if it ends first. Only after that is it kept running. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => {
      const child = this.#spawn();
      let listened = false;
      child.once('message', () => {
        listened = true;
        resolve();
      });
      void this.#exited.then((cause) => {
        if (listened) this.#restartLater(cause, RESTART_DELAY_MS);
        else reject(new Error(`${this.#name} ended (${cause}) before it took clients`));
      });
    });
  }

  /** A member bounds its own stop, so this needs no deadline. */
  async stop(): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#restart);
    this.#child?.kill('SIGTERM');
    this.#child?.kill('SIGCONT');
    await this.#exited;
  }

  #spawn(): ChildProcess {
    const log = openSync(this.#logPath, 'a');
    // A server stops when its IPC channel closes, so none outlives this process, even if that is killed.
    const child = fork(MAIN, ['server', ...this.#flags], { stdio: ['ignore', log, 'inherit', 'ipc'], execArgv: [] });
    closeSync(log);
    this.#child = child;
    this.#exited = new Promise((resolve) => {
      child.on('error', (error) => resolve(error.message));
      child.on('exit', (code, signal) => resolve(signal ?? `status ${code ?? 0}`));
    });
    return child;
  }

  /** The delay doubles for as long as the process fails to start. */
  #restartLater(cause: string, delayMs: number): void {
    if (this.#stopping) return;
    console.log(`${this.#name} (pid ${this.pid ?? '?'}) ended (${cause}); starting it again in ${delayMs / 1000} s`);
    this.#restart = setTimeout(() => {
      let nextDelayMs = Math.min(2 * delayMs, MAX_RESTART_DELAY_MS);
      this.#spawn().once('message', () => {
        nextDelayMs = RESTART_DELAY_MS;
        console.log(`${this.#name} is back (pid ${this.pid ?? '?'})`);
      });
      void this.#exited.then((nextCause) => this.#restartLater(nextCause, nextDelayMs));
    }, delayMs);
  }
}
