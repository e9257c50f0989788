import { fileURLToPath } from 'node:url';
import { withAdmin, type AdminClient } from '../../server/admin/client.ts';
import type { MemberStatus } from '../../server/admin/status.ts';
import { freePorts } from './ports.ts';
import { asFlags, Program, run, type Exit, type ProgramOptions, type Settings } from './program.ts';
import { RawClient } from './raw-client.ts';
import { tempFolder } from './temp-folder.ts';

/** What `npm run build` makes. */
export const DIST = fileURLToPath(new URL('../../dist', import.meta.url));

export const firkinMain = (dist = DIST): string => `${dist}/server/cli/main.cjs`;

/** Runs `firkin ...args` to its end. */
export function runFirkin(args: readonly string[], options?: ProgramOptions): Promise<Exit> {
  return run(process.execPath, [firkinMain(), ...args], options);
}

export interface MemberOptions {
  /** Flags of `firkin server`, without the dashes. The ports and `data-dir` are chosen where they are not given. */
  readonly settings?: Settings;
  /** Gives the member a peer port, so that it starts blank. */
  readonly peer?: boolean;
  /** For `admin`; the server takes its own from `password-file`. */
  readonly password?: string;
  readonly user?: string;
  readonly env?: Readonly<Record<string, string>>;
  readonly nodeFlags?: readonly string[];
  /** A command that ends by running its further arguments in its own process. */
  readonly launcher?: readonly string[];
  /** Another build to run, such as a copy with a planted bug. */
  readonly dist?: string;
}

/** One `firkin server` on loopback. Its ports and its directory outlast its process. */
export class FirkinMember {
  readonly port: number;
  readonly httpPort: number;
  readonly peerPort: number;
  readonly dataDir: string;
  /** The newest process. */
  program!: Program;
  #options: MemberOptions;

  /** Chooses ports and a directory, and starts nothing. */
  static async prepare(options: MemberOptions = {}): Promise<FirkinMember> {
    return new FirkinMember(options, await freePorts(3));
  }

  private constructor(options: MemberOptions, [port, httpPort, peerPort]: number[]) {
    const settings = options.settings ?? {};
    this.#options = options;
    this.port = Number(settings.port ?? port);
    this.httpPort = Number(settings['http-port'] ?? httpPort);
    this.peerPort = Number(settings['peer-port'] ?? peerPort);
    this.dataDir = String(settings['data-dir'] ?? tempFolder());
  }

  get pid(): number {
    return this.program.pid;
  }

  /** Where its peers reach it. */
  get peerAddress(): string {
    return String(this.#options.settings?.advertise ?? `127.0.0.1:${this.peerPort}`);
  }

  /** Starts a process and waits until it takes clients. `changes` hold for later starts too. */
  async start(changes: MemberOptions = {}): Promise<this> {
    this.launch(changes);
    await this.program.until(() => this.status(), 300_000);
    return this;
  }

  /** As `start`, without waiting. */
  launch(changes: MemberOptions = {}): Program {
    this.#options = { ...this.#options, ...changes, settings: { ...this.#options.settings, ...changes.settings } };
    const { settings, peer, env, nodeFlags = [], launcher = [], dist } = this.#options;
    const flags = asFlags({
      'data-dir': this.dataDir,
      port: this.port,
      'http-port': this.httpPort,
      ...(peer && { 'peer-port': this.peerPort, advertise: this.peerAddress }),
      ...settings,
    });
    const [command, ...args] = [...launcher, process.execPath, ...nodeFlags, firkinMain(dist), 'server', ...flags];
    this.program = new Program(command, args, { env });
    return this.program;
  }

  /** Waits until every shard has a leader and this member has caught up. */
  async ready(): Promise<this> {
    await this.program.until(async () => (await this.status()).ready, 300_000);
    return this;
  }

  kill(): Promise<Exit> {
    return this.program.end('SIGKILL');
  }

  stop(): Promise<Exit> {
    return this.program.end('SIGTERM');
  }

  pause(): void {
    this.program.signal('SIGSTOP');
  }

  resume(): void {
    this.program.signal('SIGCONT');
  }

  connect(): Promise<RawClient> {
    return RawClient.connect(this.port);
  }

  admin<T>(use: (client: AdminClient) => Promise<T>, timeoutMs?: number): Promise<T> {
    const { user, password } = this.#options;
    return withAdmin({ host: '127.0.0.1', port: this.port, user, password, timeoutMs }, use);
  }

  status(): Promise<MemberStatus> {
    return this.admin((client) => client.status());
  }

  async id(): Promise<string> {
    return (await this.status()).id;
  }

  http(path: string): Promise<Response> {
    return fetch(`http://127.0.0.1:${this.httpPort}${path}`);
  }
}

/** Starts one member. It is ready on return, unless `peer` makes it start blank. */
export async function startFirkin(options: MemberOptions = {}): Promise<FirkinMember> {
  const member = await (await FirkinMember.prepare(options)).start();
  return options.peer ? member : member.ready();
}
