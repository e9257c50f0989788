import type { MemberStatus } from '../admin/status.ts';
import { Member } from '../cluster/member.ts';
import { importCommands } from '../commands/import.ts';
import { scriptingCommands } from '../commands/scripting.ts';
import { DATA_COMMANDS } from '../commands/table.ts';
import type { Host } from '../host/host.ts';
import { formatAddress, isLoopback, type Listener, parseAddress, type Socket } from '../host/network.ts';
import { keyspaceUpkeep } from '../keyspace/upkeep.ts';
import { serveClientDirectory } from './client-directory.ts';
import { SESSION_COMMANDS } from './commands/table.ts';
import { serveForwarding } from './forwarding.ts';
import { serveReplicaCounts } from './replica-counts.ts';
import { servedCommands } from './served-command.ts';
import { type ServerOptions, Services } from './services.ts';
import { Session } from './session.ts';

/** How long a stop waits for the replies that clients are owed. */
const DRAIN_MS = 5000;
/** How long a start waits for a member that is alone to elect itself. */
const SELF_ELECTION_MS = 60_000;
/** A removed member goes on forwarding for this long, which lets a load balancer notice that it is not ready. */
const RETIREMENT_MS = 10_000;

const TLS_ONLY = 'DENIED This port serves only clients on loopback, because tls-only is set. Use the TLS port.';
const PROTECTED =
  'DENIED Firkin has no password, so it serves only clients on loopback. ' +
  'Set password-file, or set protected-mode to false if the network is trusted.';

/** A running member with its client ports. */
export class Server {
  readonly services: Services;
  readonly #listener: Listener;
  readonly #tlsListener: Listener | undefined;
  #removedSinceMs: number | undefined;
  #stopped: Promise<void> | undefined;

  constructor(services: Services, listener: Listener, tlsListener: Listener | undefined) {
    const { member, keyspace, watches, waitLists, options } = services;
    this.services = services;
    this.#listener = listener;
    this.#tlsListener = tlsListener;
    const ownHost = parseAddress(member.hello().address)?.host ?? options.defaultHost ?? options.bind;
    const clientHost = parseAddress(options.announce ?? '')?.host ?? ownHost;
    serveForwarding(services);
    serveClientDirectory(services);
    serveReplicaCounts(member);
    member.start({
      clientAddress: options.announce ?? formatAddress(ownHost, listener.port),
      tlsAddress: tlsListener && (options.tlsAnnounce ?? formatAddress(clientHost, tlsListener.port)),
      publisher: services.broker,
      upkeep: (upkeep) => keyspaceUpkeep(upkeep, keyspace),
      onRewind(shard) {
        watches.onRewind(shard);
        waitLists.onRewind(shard);
      },
      onTick: () => this.#tick(),
    });
  }

  get port(): number {
    return this.#listener.port;
  }

  get tlsPort(): number | undefined {
    return this.#tlsListener?.port;
  }

  get peerPort(): number | undefined {
    return this.services.member.peerPort;
  }

  status(): MemberStatus {
    return this.services.member.status();
  }

  /** Hands over leadership, answers the commands that have been started, and closes. */
  stop(): Promise<void> {
    return (this.#stopped ??= this.#stop());
  }

  async #stop(): Promise<void> {
    const { member, sessions } = this.services;
    await member.resign();
    this.#listener.close();
    this.#tlsListener?.close();
    for (const session of sessions.values()) session.finish();
    await member.routing.changed.until(() => sessions.size === 0, DRAIN_MS);
    for (const session of sessions.values()) session.client.destroy();
    await member.close();
  }

  #tick(): void {
    const { services } = this;
    const { member, host } = services;
    services.waitLists.tick();
    services.statistics.tick();
    services.clientBudget.tick();
    services.replyPacer.tick();
    services.access.stored.tick();
    if (member.state === 'stopping') return;
    const nowMs = host.clock.monotonicMs();
    if (member.state !== 'removed') {
      this.#removedSinceMs = undefined;
    } else if (this.#removedSinceMs === undefined) {
      this.#removedSinceMs = nowMs;
      host.log.warn({ id: member.id }, 'this member has been removed from its cluster, and will stop serving');
    }
    const retired = nowMs - (this.#removedSinceMs ?? nowMs) >= RETIREMENT_MS;
    if (retired && !services.retired) for (const session of services.sessions.values()) session.finish();
    services.retired = retired;
  }
}

export async function startServer(host: Host, options: ServerOptions): Promise<Server> {
  const scriptLimits = { timeLimitMs: options.scriptTimeLimitMs, memoryLimitBytes: options.scriptMemoryBytes };
  const scripting = await scriptingCommands(scriptLimits, host.log, SESSION_COMMANDS);
  const data = [...DATA_COMMANDS, ...scripting];
  const table = servedCommands([...data, ...importCommands(data)], SESSION_COMMANDS);
  const member = await Member.open(host, options);
  const services = new Services(host, options, member, table);
  const { bind, port, tlsPort, tlsNetwork } = options;
  const onSocket = (socket: Socket): void => accept(services, socket);
  let listener: Listener;
  let tlsListener: Listener | undefined;
  try {
    if (tlsPort !== undefined) tlsListener = await tlsNetwork?.listen(bind, tlsPort, onSocket);
    listener = await host.network.listen(bind, port, onSocket);
  } catch (thrown) {
    tlsListener?.close();
    await member.close();
    throw thrown;
  }
  const server = new Server(services, listener, tlsListener);
  if (options.peerPort === undefined)
    await member.routing.changed.until(() => member.routing.leadsAll, SELF_ELECTION_MS);
  return server;
}

function accept(services: Services, socket: Socket): void {
  const refusal = refusalOf(services, socket);
  const session = new Session(services, socket);
  if (refusal === undefined) {
    services.sessions.set(session.id, session);
    return;
  }
  services.counters.rejectedConnections++;
  session.reply.error(refusal);
  session.finish();
}

function refusalOf(services: Services, socket: Socket): string | undefined {
  const { options, sessions } = services;
  if (!isLoopback(socket.remoteAddress)) {
    if (options.tlsOnly === true && socket.encrypted !== true) return TLS_ONLY;
    if (options.protectedMode && services.access.isOpen) return PROTECTED;
  }
  return sessions.size >= options.maxClients ? 'ERR max number of clients reached' : undefined;
}
