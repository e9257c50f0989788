import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { withAdmin, type AdminTarget } from '../admin/client.ts';
import type { MemberStatus } from '../admin/status.ts';
import { messageOf } from '../host/assert.ts';
import { lockDirectory } from '../host/directory-lock.ts';
import { formatAddress } from '../host/network.ts';
import { isWildcard, usableBind } from './bind-address.ts';
import { DevMember } from './dev-member.ts';
import { DevPorts } from './dev-ports.ts';
import type { ResolvedSettings } from './resolve-settings.ts';
import { nameOf, type SettingKey } from './settings.ts';
import { formatTable } from './table.ts';
import { readPasswordFile } from './text-file.ts';
import { UsageError } from './usage-error.ts';

const CHOSEN_BY_DEV: readonly SettingKey[] = ['peerPort', 'peerBind', 'advertise', 'announce', 'tlsAnnounce'];
/** Members that talk to each other only here need no certificates, whatever address serves the clients. */
const PEER_HOST = '127.0.0.1';
const POLL_INTERVAL_MS = 50;
/** How long forming may take before the reason is shown. It goes on, since a member may be copying much data. */
const QUIET_FORMING_MS = 20_000;

interface Place {
  readonly member: DevMember;
  readonly target: AdminTarget;
  readonly peerAddress: string;
  readonly httpPort: number;
}

/** Runs a local cluster until a signal ends it. */
export async function runDev(count: number | undefined, resolved: ResolvedSettings): Promise<void> {
  const { settings, given } = resolved;
  const refused = CHOSEN_BY_DEV.find((key) => given.has(key));
  if (refused !== undefined) throw new UsageError(`firkin dev chooses each member's ${nameOf(refused)} itself`);

  const stopping = new AbortController();
  const stopped = new Promise((resolve) => stopping.signal.addEventListener('abort', resolve));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stopping.abort());

  const directory = resolve(settings.dataDir ?? mkdtempSync(join(tmpdir(), 'firkin-dev-')));
  mkdirSync(directory, { recursive: true });
  const lock = await lockDirectory(directory);
  let places: Place[] = [];
  try {
    places = await arrange(directory, count, resolved);
    const started = Promise.all(places.map(({ member }) => member.start())).then(() => form(places, stopping.signal));
    const statuses = await Promise.race([started, stopped.then(() => undefined)]);
    if (statuses !== undefined) console.log(describe(places, statuses, directory, settings.dataDir === undefined));
    await stopped;
  } finally {
    stopping.abort();
    await Promise.all(places.map(({ member }) => member.stop()));
    lock.release();
    if (settings.dataDir === undefined) rmSync(directory, { recursive: true, force: true });
  }
}

async function arrange(directory: string, count: number | undefined, resolved: ResolvedSettings): Promise<Place[]> {
  const { settings, given } = resolved;
  const user = settings.adminPasswordFile === undefined ? undefined : 'admin';
  const passwordFile = settings.adminPasswordFile ?? settings.passwordFile;
  const password = passwordFile === undefined ? undefined : readPasswordFile(passwordFile);
  const host = isWildcard(settings.bind) ? '127.0.0.1' : settings.bind;
  const ports = new DevPorts(await usableBind(settings.bind));
  const peerPorts = await ports.peers(directory, count);
  const clientPorts = await ports.consecutive(settings.port, peerPorts.length);
  const tlsPorts = settings.tlsPort === undefined ? [] : await ports.consecutive(settings.tlsPort, peerPorts.length);
  const httpPorts = await ports.consecutive(given.has('httpPort') ? settings.httpPort : 0, peerPorts.length);
  return peerPorts.map((peerPort, index) => {
    const own = {
      dataDir: join(directory, `member-${index}`),
      port: clientPorts[index],
      httpPort: httpPorts[index],
      peerPort,
      ...(tlsPorts.length > 0 && { tlsPort: tlsPorts[index] }),
      peerBind: PEER_HOST,
      advertise: formatAddress(PEER_HOST, peerPort),
      announce: formatAddress(host, clientPorts[index]),
    };
    const values = { ...settings, ...own };
    const keys = new Set([...given, ...(Object.keys(own) as SettingKey[])]);
    const flags = [...keys].map((key) => `--${nameOf(key)}=${String(values[key])}`);
    return {
      member: new DevMember(`member-${index}`, flags, `${own.dataDir}.log`),
      target: { host, port: own.port, user, password },
      peerAddress: own.advertise,
      httpPort: own.httpPort,
    };
  });
}

/** Takes one step at a time from whatever it finds, so it also finishes what an interrupted run began. */
async function form(places: readonly Place[], stopping: AbortSignal): Promise<MemberStatus[] | undefined> {
  let reportAtMs = performance.now() + QUIET_FORMING_MS;
  while (!stopping.aborted) {
    let obstacle = 'a member is catching up';
    try {
      const statuses = await Promise.all(places.map(({ target }) => withAdmin(target, (client) => client.status())));
      const blank = statuses.findIndex(({ state }) => state === 'blank');
      const serving = statuses.findIndex(({ state }) => state === 'serving');
      if (statuses.every(({ state }) => state === 'blank')) {
        await withAdmin(places[0].target, (client) => client.init());
      } else if (blank >= 0 && serving >= 0) {
        await withAdmin(places[serving].target, (client) => client.addMember(places[blank].peerAddress));
      } else if (statuses.every(isSettled)) {
        return statuses;
      }
    } catch (error) {
      obstacle = messageOf(error);
    }
    if (performance.now() >= reportAtMs) {
      console.error(`The cluster has not formed yet: ${obstacle}`);
      reportAtMs = performance.now() + QUIET_FORMING_MS;
    }
    await sleep(POLL_INTERVAL_MS);
  }
  return undefined;
}

function isSettled({ state, ready, shards }: MemberStatus): boolean {
  if (state === 'removed') return true;
  return ready && shards.every(({ members }) => members.every(({ role }) => role !== 'promotable'));
}

function describe(places: readonly Place[], statuses: MemberStatus[], directory: string, temporary: boolean): string {
  const rows = places.map(({ member, target, httpPort }, index) => {
    return [`member-${index}`, target.port, httpPort, member.pid ?? '?', statuses[index].id];
  });
  const { host, port } = places[0].target;
  return [
    formatTable(['MEMBER', 'PORT', 'HTTP', 'PID', 'ID'], rows),
    '',
    `Data and logs are in ${directory}${temporary ? ', which is removed at exit' : ''}.`,
    `The cluster is ready: redis-cli ${host === '127.0.0.1' ? '' : `-h ${host} `}-p ${port}. Ctrl-C stops it.`,
  ].join('\n');
}
