/**
 * CLUSTER, with the setting `cluster-aware`. It shows Firkin as a Redis Cluster so that clients go straight to leaders.
 * A client whose map is out of date is not redirected: its commands are forwarded like any others.
 */
import { slotOf, SLOTS } from '../../cluster/slots.ts';
import { type Definition, defineCommands } from '../../commands/command.ts';
import { parseAddress } from '../../host/network.ts';
import { replyValue, type Value } from '../../resp/reply-value.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import type { RunSession } from '../served-command.ts';
import type { Session } from '../session.ts';
import { HELP } from './help.ts';
import { formatFields } from './info.ts';

type Range = [first: number, last: number];

/** A member that this one is linked to, or itself. A TLS client is shown only those that have a TLS port. */
interface Node {
  /** Forty digits, as clients expect. */
  readonly id: string;
  /** Where the client that asks can reach it as it has reached this member: with TLS, or without. */
  readonly host: string;
  readonly port: number;
  /** `CLUSTER SHARDS` gives both, whoever asks. */
  readonly ports: { readonly port: number; readonly 'tls-port'?: number };
  readonly peerPort: number;
  /** The slots of the shards that it leads. With any it is a master, and without it is the first master's replica. */
  readonly ranges: Range[];
}

interface Topology {
  readonly masters: readonly Node[];
  readonly replicas: readonly Node[];
  /** Grows with every election. */
  readonly epoch: number;
}

const nodeId = (memberId: string): string => memberId.padStart(40, '0');

function topologyOf({ services: { member }, encrypted }: Session): Topology {
  const { peers, routing } = member;
  const nodes = new Map<string, Node>();
  for (const hello of [member.hello(), ...peers.linked().flatMap((id) => peers.helloOf(id) ?? [])]) {
    const [plain, tls] = [hello.clientAddress, hello.tlsAddress ?? ''].map(parseAddress);
    const address = encrypted ? tls : plain;
    if (address === undefined) continue;
    const ports = { port: plain?.port ?? 0, ...(tls && { 'tls-port': tls.port }) };
    const peerPort = parseAddress(hello.address)?.port ?? 0;
    nodes.set(hello.id, { id: nodeId(hello.id), ...address, ports, peerPort, ranges: [] });
  }
  // This member stands in for a leader that cannot be shown, since it forwards, and waits for one if there is none.
  const owners = routing.shards.map(({ number }) => nodes.get(routing.leaderOf(number) ?? '') ?? nodes.get(member.id));
  routing.slotTable?.forEach((shard, slot) => {
    const ranges = owners[shard]?.ranges;
    const last = ranges?.at(-1);
    if (last?.[1] === slot - 1) last[1] = slot;
    else ranges?.push([slot, slot]);
  });
  const all = [...nodes.values()];
  return {
    masters: all.filter(({ ranges }) => ranges.length > 0).sort((a, b) => a.ranges[0][0] - b.ranges[0][0]),
    replicas: all.filter(({ ranges }) => ranges.length === 0),
    epoch: routing.shards.reduce((sum, { term }) => sum + term, 0),
  };
}

function groupsOf({ masters, replicas }: Topology): Node[][] {
  return masters.map((master, i) => (i === 0 ? [master, ...replicas] : [master]));
}

function slots(session: Session, _args: readonly Buffer[], reply: Reply): void {
  const rows = groupsOf(topologyOf(session)).flatMap((group) =>
    group[0].ranges.map((range) => ({ range, nodes: group.map(({ host, port, id }): Value => [host, port, id, {}]) })),
  );
  replyValue(
    reply,
    rows.sort((a, b) => a.range[0] - b.range[0]).map(({ range, nodes }) => [...range, ...nodes]),
  );
}

function shards(session: Session, _args: readonly Buffer[], reply: Reply): void {
  const describe = ({ id, ports, host }: Node, i: number): Value => ({
    id,
    ...ports,
    ip: host,
    endpoint: host,
    role: i === 0 ? 'master' : 'replica',
    'replication-offset': 0,
    health: 'online',
  });
  replyValue(
    reply,
    groupsOf(topologyOf(session)).map((group) => ({ slots: group[0].ranges.flat(), nodes: group.map(describe) })),
  );
}

function nodes(session: Session, _args: readonly Buffer[], reply: Reply): void {
  const { masters, replicas, epoch } = topologyOf(session);
  const lines = [...masters, ...replicas].map(({ id, host, port, peerPort, ranges }) => {
    const myself = id === nodeId(session.services.member.id) ? 'myself,' : '';
    const role = ranges.length > 0 || masters.length === 0 ? 'master -' : `slave ${masters[0].id}`;
    const served = ranges.map((range) => ` ${range.join('-')}`).join('');
    return `${id} ${host}:${port}@${peerPort} ${myself}${role} 0 0 ${epoch} connected${served}\n`;
  });
  reply.verbatim('txt', lines.join(''));
}

function info(session: Session, _args: readonly Buffer[], reply: Reply): void {
  const { routing } = session.services.member;
  const { masters, replicas, epoch } = topologyOf(session);
  const isLed = routing.shards.map(({ number }) => routing.leaderOf(number) !== undefined);
  const assigned = routing.slotTable?.length ?? 0;
  const led = routing.slotTable?.filter((shard) => isLed[shard]).length ?? 0;
  const fields = {
    cluster_state: led === SLOTS ? 'ok' : 'fail',
    cluster_slots_assigned: assigned,
    cluster_slots_ok: led,
    cluster_slots_pfail: 0,
    cluster_slots_fail: assigned - led,
    cluster_known_nodes: masters.length + replicas.length,
    cluster_size: masters.length,
    cluster_current_epoch: epoch,
    cluster_my_epoch: epoch,
  };
  reply.verbatim('txt', formatFields(fields));
}

function subcommand(
  name: string,
  arity: number,
  summary: string,
  run: (session: Session, args: readonly Buffer[], reply: Reply) => void,
): Definition<RunSession> {
  return {
    name,
    arity,
    flags: ['stale'],
    summary,
    run(session, args, reply) {
      if (!session.services.options.clusterAware)
        throw new ReplyError('ERR This instance has cluster support disabled');
      run(session, args, reply);
    },
  };
}

export const CLUSTER_COMMANDS = defineCommands<RunSession>('cluster', [
  {
    name: 'cluster',
    arity: -2,
    flags: [],
    summary: 'Tells cluster-aware clients which member leads each slot.',
    differs: 'It needs the setting `cluster-aware`. No command is ever answered with `MOVED`, `ASK` or `CROSSSLOT`.',
    subcommands: [
      subcommand('slots', 2, 'Lists the ranges of slots with their members.', slots),
      subcommand('shards', 2, 'Lists the leading members with their slots.', shards),
      subcommand('nodes', 2, 'Lists the members, one a line.', nodes),
      subcommand('info', 2, 'Says whether every slot has a leader.', info),
      subcommand('keyslot', 3, 'Gives the slot of a key.', (_session, args, reply) => reply.integer(slotOf(args[2]))),
      subcommand('myid', 2, "Gives this member's ID.", ({ services }, _args, reply) =>
        reply.bulk(nodeId(services.member.id)),
      ),
      HELP,
    ],
  },
]);
