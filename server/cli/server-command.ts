import { mkdirSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { startServer, type Server } from '../connection/server.ts';
import type { ServerOptions } from '../connection/services.ts';
import { lockDirectory } from '../host/directory-lock.ts';
import { errorCode } from '../host/disk.ts';
import type { Host } from '../host/host.ts';
import { availableMemoryBytes, spaceOutCollections } from '../host/memory.ts';
import { formatAddress } from '../host/network.ts';
import { isWildcard, usableBind, whyNotListenable } from './bind-address.ts';
import { serveHttp, type HttpSources } from './http-endpoints.ts';
import { openLog } from './log.ts';
import { memorySettings } from './memory-settings.ts';
import { listenersOf } from './metric-table.ts';
import { Metrics } from './metrics.ts';
import { BuiltInPasswords } from './password-files.ts';
import type { ResolvedSettings } from './resolve-settings.ts';
import { nameOf, type SettingKey } from './settings.ts';
import { explainFullDisk, tendReserve } from './start-reserve.ts';
import { readBootId, systemHost } from './system-host.ts';
import { openTlsEndpoints } from './tls-endpoints.ts';
import { UsageError } from './usage-error.ts';
import { VERSION } from './version.ts';

/** Within the 30 s that Kubernetes allows by default. */
const STOP_DEADLINE_MS = 25_000;

const LISTEN_OBSTACLES: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'this user may not use that port',
  ENOTFOUND: 'the name does not resolve',
};

/** Resolves once the member takes clients. The process then runs until a signal or a halt. */
export async function runServer(resolved: ResolvedSettings): Promise<void> {
  const passwords = new BuiltInPasswords(resolved.settings);
  const options = { ...(await serverOptions(resolved)), passwords };
  spaceOutCollections(options.maxMemoryBytes);
  const host = systemHost(await openLog(resolved.settings.logLevel));
  let server: Server | undefined = undefined;
  process.on('uncaughtException', (error) => host.halt(error));
  stopOnSignals(host, () => server);
  passwords.watch(host);

  const tls = await openTlsEndpoints(host, resolved.settings);
  mkdirSync(options.dataDir, { recursive: true });
  const lock = await lockDirectory(options.dataDir);
  process.on('exit', () => lock.release());
  await tendReserve(host, options.dataDir);
  // Loading can take minutes, and these would fail only after it.
  for (const key of ['port', 'tlsPort'] as const) await checkPort(options.bind, key, options[key]);
  await checkPort(options.peerBind ?? options.bind, 'peerPort', options.peerPort);

  const metrics = new Metrics(() => server, listenersOf(tls));
  const httpPort = await startHttp(host, options.bind, resolved, { status: () => server?.status(), metrics });
  host.log.info({ version: VERSION, dataDir: options.dataDir, sync: options.sync, httpPort }, 'starting');
  if (options.sync !== 'batch') host.log.warn({ sync: options.sync }, 'a power cut can lose acknowledged writes');

  server = await startServer(host, { ...options, ...tls.options }).catch((thrown: unknown) => {
    throw explainFullDisk(thrown, options.dataDir);
  });
  const { id, state } = server.status();
  const { port, tlsPort, peerPort } = server;
  host.log.info({ id, state, bind: options.bind, port, tlsPort, peerPort, httpPort }, 'listening');
  if (process.connected) process.send?.('listening');
}

async function serverOptions({ settings, given }: ResolvedSettings): Promise<Omit<ServerOptions, 'passwords'>> {
  const { dataDir } = settings;
  if (dataDir === undefined) throw new UsageError('data-dir is required: give --data-dir, or set FIRKIN_DATA_DIR');
  if (settings.advertise !== undefined && settings.peerPort === undefined) {
    throw new UsageError('advertise is set, so peer-port must be too');
  }
  if (settings.peerBind !== undefined && settings.advertise === undefined) {
    throw new UsageError('peer-bind is set, so advertise must be too');
  }
  const bind = await usableBind(settings.bind);
  return {
    ...settings,
    ...memorySettings({ settings, given }, availableMemoryBytes()),
    version: VERSION,
    dataDir: resolve(dataDir),
    shards: given.has('shards') ? settings.shards : undefined,
    bind,
    peerBind: settings.peerBind === undefined ? undefined : await usableBind(settings.peerBind),
    defaultHost: isWildcard(bind) ? hostname() : bind,
    bootId: readBootId(),
    poolThreads: Math.max(1, Number(process.env.UV_THREADPOOL_SIZE) || 1),
  };
}

async function checkPort(bind: string, key: SettingKey, port: number | undefined): Promise<void> {
  if (port === undefined) return;
  const code = await whyNotListenable(bind, port);
  if (code !== undefined) throw listenError(bind, key, port, code);
}

function listenError(bind: string, key: SettingKey, port: number, code: string): Error {
  return new Error(`cannot listen on ${formatAddress(bind, port)} (${nameOf(key)}): ${LISTEN_OBSTACLES[code] ?? code}`);
}

async function startHttp(
  { log }: Host,
  bind: string,
  { settings: { httpPort }, given }: ResolvedSettings,
  sources: HttpSources,
): Promise<number | undefined> {
  try {
    return await serveHttp(bind, httpPort, sources);
  } catch (error) {
    const code = errorCode(error) ?? 'EINVAL';
    if (code !== 'EADDRINUSE' || given.has('httpPort')) throw listenError(bind, 'httpPort', httpPort, code);
    log.warn({ httpPort }, 'the default HTTP port is in use, so there is no /metrics or /readyz; set http-port');
    return undefined;
  }
}

function stopOnSignals(host: Host, current: () => Server | undefined): void {
  let stopping = false;
  const stop = async (reason: string): Promise<void> => {
    // Ctrl-C under npm arrives twice, so a second signal cannot mean "at once".
    if (stopping) return;
    stopping = true;
    host.log.info({ reason }, 'stopping');
    host.clock.after(STOP_DEADLINE_MS, () => host.halt(new Error(`still stopping after ${STOP_DEADLINE_MS} ms`)));
    // While it loads there is nothing to hand over, and loading is safe to cut short.
    await current()?.stop();
    host.log.info({}, 'stopped');
    process.exit(0);
  };
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => void stop(signal));
  // Under `firkin dev`, which may be gone already.
  const orphaned = (): void => void stop('the parent process has gone');
  if (process.send !== undefined && !process.connected) orphaned();
  process.on('disconnect', orphaned);
}
