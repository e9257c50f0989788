/** Finds, lists, closes and unblocks the clients of every member, since a client cannot choose which one it reaches. */
import { ignoreCallError, procedure } from '../cluster/peers/procedure.ts';
import { is, listOf, fieldsOf, oneOf, optional, type Shape } from '../cluster/peers/shape.ts';
import { escapeControlBytes } from '../host/control-characters.ts';
import type { Services } from './services.ts';
import type { Session } from './session.ts';

/** A client matches if it meets every condition that is given. */
export interface ClientFilter {
  ids?: number[];
  exceptId?: number;
  address?: string;
  localAddress?: string;
  user?: string;
  /** No client is of Redis's other types. */
  type?: 'normal' | 'pubsub' | 'other';
}

export type ClientAction = 'describe' | 'close' | 'time out' | 'unblock';

export interface ClientsFound {
  /** How many the action applied to. */
  readonly count: number;
  /** Their descriptions, if those were asked for. */
  readonly text: string;
}

const FILTER: Shape<ClientFilter> = {
  ids: optional(listOf(is.number)),
  exceptId: optional(is.number),
  address: optional(is.text),
  localAddress: optional(is.text),
  user: optional(is.text),
  type: optional(is.text),
};

const CLIENTS = procedure<{ readonly filter: ClientFilter; readonly action: ClientAction }, ClientsFound>(
  'clients',
  { filter: fieldsOf(FILTER), action: oneOf('describe', 'close', 'time out', 'unblock') },
  { count: is.count, text: is.text },
);

/**
 * The IDs of a member's clients start at a place that its own ID chooses, so that an ID sent to another member does not
 * name a stranger. They stay below 2^53.
 */
export function clientId(memberId: string, serial: number): number {
  return Number.parseInt(memberId.slice(0, 5), 16) * 2 ** 32 + serial;
}

/** A line of CLIENT LIST. Clients look fields up by name, so those that are empty are there too. */
export function describeClient(session: Session): string {
  const { subscriber, multi, profile } = session;
  const nowMs = session.services.host.clock.monotonicMs();
  const flags = {
    O: (subscriber?.count('monitor') ?? 0) > 0,
    P: subscriber?.active,
    x: multi !== undefined,
    b: session.wait !== undefined,
    r: session.dispatcher.readOnly,
    e: profile.noEvict,
  };
  const fields = {
    id: session.id,
    addr: session.remoteAddress,
    laddr: session.localAddress,
    fd: -1,
    name: session.name,
    age: Math.floor((nowMs - profile.connectedMs) / 1000),
    idle: Math.floor((nowMs - profile.activeMs) / 1000),
    flags:
      Object.entries(flags).reduce((letters, [letter, isSet]) => (isSet === true ? letters + letter : letters), '') ||
      'N',
    db: session.db,
    sub: subscriber?.count('channel') ?? 0,
    psub: subscriber?.count('pattern') ?? 0,
    ssub: subscriber?.count('shard') ?? 0,
    multi: multi?.requests.length ?? -1,
    qbuf: session.unparsedBytes,
    omem: session.reply.heldBytes,
    cmd: profile.lastCommand,
    user: escapeControlBytes(session.user.name),
    redir: -1,
    resp: session.reply.protocol,
    'lib-name': profile.libraryName,
    'lib-ver': profile.libraryVersion,
    member: session.services.member.id,
  };
  return `${Object.entries(fields)
    .map(([name, value]) => `${name}=${value}`)
    .join(' ')}\n`;
}

function matches(session: Session, { exceptId, address, localAddress, user, type }: ClientFilter): boolean {
  return (
    session.id !== exceptId &&
    (address ?? session.remoteAddress) === session.remoteAddress &&
    (localAddress ?? session.localAddress) === session.localAddress &&
    (user ?? session.user.name) === session.user.name &&
    (type === undefined || type === (session.subscriber?.active === true ? 'pubsub' : 'normal'))
  );
}

function act({ sessions }: Services, filter: ClientFilter, action: ClientAction, caller?: Session): ClientsFound {
  const candidates = filter.ids?.flatMap((id) => sessions.get(id) ?? []) ?? [...sessions.values()];
  const found = candidates.filter((session) => matches(session, filter));
  if (action === 'describe') return { count: found.length, text: found.map(describeClient).join('') };
  if (action === 'close') {
    for (const session of found) if (session !== caller) session.client.destroy();
    return { count: found.length, text: '' };
  }
  const waits = found.flatMap(({ wait }) => wait ?? []);
  for (const wait of waits) wait.end(action === 'unblock' ? 'unblocked' : 'timeout');
  return { count: waits.length, text: '' };
}

export function serveClientDirectory(services: Services): void {
  services.member.peers.serve(CLIENTS, ({ filter, action }) => act(services, filter, action));
}

/** Members that cannot be reached are left out. If the caller closes itself, it gets its reply first. */
export async function actOnClients(caller: Session, filter: ClientFilter, action: ClientAction): Promise<ClientsFound> {
  const { peers } = caller.services.member;
  const own = act(caller.services, filter, action, caller);
  const calls = peers.linked().map((member) => peers.call(member, CLIENTS, { filter, action }).catch(ignoreCallError));
  const answers = [own, ...(await Promise.all(calls))].filter((answer) => answer !== undefined);
  if (action === 'close' && matches(caller, filter) && filter.ids?.includes(caller.id) !== false) caller.finish();
  return { count: answers.reduce((sum, { count }) => sum + count, 0), text: answers.map(({ text }) => text).join('') };
}
