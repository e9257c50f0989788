import { spawn, type ChildProcess } from 'node:child_process';
import { onCleanUp } from './clean-up.ts';
import { eventually } from './eventually.ts';

/** Of each stream, only the end is kept. */
const KEPT_CHARACTERS = 4 * 1024 * 1024;

export interface ProgramOptions {
  readonly cwd?: string;
  /** Added to this process's variables, of which those named `FIRKIN_*` are not passed on. */
  readonly env?: Readonly<Record<string, string>>;
  readonly input?: string | Buffer;
}

export interface Exit {
  /** Null if a signal ended the process. */
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** A child process. It and its own children are killed by `cleanUp`. */
export class Program {
  stdout = '';
  stderr = '';
  running = true;
  /** Rejects if the program is not installed. */
  readonly exited: Promise<Exit>;
  readonly #command: string;
  readonly #child: ChildProcess;

  constructor(command: string, args: readonly string[], { cwd, env, input }: ProgramOptions = {}) {
    this.#command = [command, ...args].join(' ');
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('FIRKIN_'));
    // Detached, it leads a process group, which can be killed as one.
    const child = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env }, detached: true });
    this.#child = child;
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text: string) => {
        this[stream] += text;
        if (this[stream].length > 2 * KEPT_CHARACTERS) this[stream] = this[stream].slice(-KEPT_CHARACTERS);
      });
    }
    // A program need not read its input.
    child.stdin.on('error', () => {}).end(input);
    this.exited = new Promise((resolve, reject) => {
      child.on('error', (error) => reject(new Error(`cannot run ${command}; is it installed? (${error.message})`)));
      child.on('close', (code, signal) => {
        this.running = false;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
    this.exited.catch(() => {});
    onCleanUp(() => this.#killGroup());
  }

  get pid(): number {
    return this.#child.pid!;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  /** Sends `signal` and waits for the exit. */
  end(signal: NodeJS.Signals): Promise<Exit> {
    this.signal(signal);
    this.signal('SIGCONT');
    return this.exited;
  }

  /** As `eventually`, but fails at once, with the program's output, if it exits. */
  async until<T>(probe: () => T | false | Promise<T | false>, timeoutMs?: number): Promise<T> {
    const found = await eventually(
      async () => {
        if (!this.running) return undefined;
        const value = await probe();
        return value !== false && { value };
      },
      { timeoutMs },
    ).catch((cause: unknown) => {
      throw new Error(`gave up waiting on ${this.#describe()}`, { cause });
    });
    if (found !== undefined) return found.value;
    const { code, signal } = await this.exited;
    throw new Error(`early exit (${code ?? signal}) of ${this.#describe()}`);
  }

  #describe(): string {
    return `${this.#command}\n${this.stdout.slice(-4000)}${this.stderr.slice(-4000)}`;
  }

  #killGroup(): void {
    if (!this.running || this.#child.pid === undefined) return;
    try {
      process.kill(-this.#child.pid, 'SIGKILL');
    } catch {
      // It has exited, and the event that says so has not arrived.
    }
  }
}

/** Runs a program to its end, whatever its exit code. */
export function run(command: string, args: readonly string[], options?: ProgramOptions): Promise<Exit> {
  return new Program(command, args, options).exited;
}

/** Runs a program that must succeed, and returns its standard output. */
export async function outputOf(command: string, args: readonly string[], options?: ProgramOptions): Promise<string> {
  const { code, signal, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code ?? signal}\n${stdout}${stderr}`);
  return stdout;
}

/** `{ port: 1 }` becomes `--port 1`. Undefined values are left out. */
export function asFlags(settings: Settings): string[] {
  return Object.entries(settings).flatMap(([name, value]) => (value === undefined ? [] : [`--${name}`, String(value)]));
}

export type Settings = Readonly<Record<string, string | number | boolean | undefined>>;
