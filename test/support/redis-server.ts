import { freePort } from './ports.ts';
import { asFlags, Program, type Settings } from './program.ts';
import { tempFolder } from './temp-folder.ts';

export interface RedisServer {
  readonly port: number;
  /** Pass it as `dir` to start again on the same data. */
  readonly dir: string;
  readonly program: Program;
}

/** Starts the installed redis-server on loopback, without snapshots, and waits until it has loaded its data. */
export async function startRedis(settings: Settings = {}, command = 'redis-server'): Promise<RedisServer> {
  const port = Number(settings.port ?? (await freePort()));
  const dir = String(settings.dir ?? tempFolder());
  const program = new Program(command, asFlags({ bind: '127.0.0.1', save: '', ...settings, port, dir }));
  await program.until(() => program.stdout.includes('Ready to accept connections'), 300_000);
  return { port, dir, program };
}
