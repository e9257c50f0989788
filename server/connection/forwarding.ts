/** The leader's side of forwarding: it runs another member's requests and returns the bytes of their replies. */
import { INCIDENT, type Incident } from '../acl/incident-log.ts';
import { procedure } from '../cluster/peers/procedure.ts';
import { is, listOf, fieldsOf, oneOf, optional } from '../cluster/peers/shape.ts';
import type { Ticket } from '../cluster/receipts.ts';
import type { Blocked } from '../keyspace/keyspace.ts';
import type { Protocol } from '../resp/reply.ts';
import { destinationOf, ANYWHERE, type Job, SCATTERED } from './job.ts';
import { ReplyQueue } from './reply-queue.ts';
import { RequestQueue } from './request-queue.ts';
import { Runner, type Try } from './runner.ts';
import type { Request } from './served-command.ts';
import type { Services } from './services.ts';

/** Consecutive requests of one client. */
export interface Run {
  readonly db: number;
  readonly protocol: Protocol;
  readonly kind: Try;
  /** True if they are the body of one `MULTI`. */
  readonly atomic: boolean;
  /** Set if they are one job that may write. */
  readonly ticket: Ticket | undefined;
  /**
   * The rights of the client's user, if the leader has more to check than the client's member could. The rights travel
   * rather than the name, so it does not matter what the leader knows of the user.
   */
  readonly permissions: string | undefined;
  readonly bytes: Buffer;
}

export interface RunResult {
  /** How many jobs ran, from the first on. The others did not and will not, so they may be sent elsewhere. */
  readonly executed: number;
  readonly db: number;
  /** Set if the last of them blocked, and so has no reply. Bytes are given as Latin-1. */
  readonly blocked?: { readonly keys: string[]; readonly timeoutMs: number; readonly retryArgs?: string[] };
  readonly incidents?: readonly Incident[];
  readonly bytes: Buffer;
}

export const FORWARD = procedure<Run, RunResult>(
  'forward',
  {
    db: is.db,
    protocol: oneOf(2, 3),
    kind: oneOf('first', 'again', 'last'),
    atomic: is.flag,
    ticket: optional(
      fieldsOf<Ticket>({ shard: is.shard, term: is.count, book: is.text, serial: is.count, index: is.count }),
    ),
    permissions: optional(is.text),
    bytes: is.bytes,
  },
  {
    executed: is.count,
    db: is.db,
    blocked: optional(fieldsOf({ keys: listOf(is.text), timeoutMs: is.number, retryArgs: optional(listOf(is.text)) })),
    incidents: optional(listOf(fieldsOf(INCIDENT))),
    bytes: is.bytes,
  },
);

export function serveForwarding(services: Services): void {
  services.member.peers.serve(FORWARD, (run) => executeRun(services, run));
}

async function executeRun(services: Services, run: Run): Promise<RunResult> {
  let wake = (): void => undefined;
  const replies = new ReplyQueue({ onSettled: () => wake() });
  const runner = new Runner(services, replies, { permissions: services.access.forwardedPermissions(run.permissions) });
  replies.writer.protocol = run.protocol;
  replies.writer.meter = services.member.meter;
  runner.db = run.db;
  runner.ticket = run.ticket;

  const requests = requestsOf(services, run);
  const jobs: Job[] = run.atomic && requests.length > 0 ? [{ requests, watches: [] }] : requests;
  let executed = 0;
  if (jobs.length > 1) runner.pipeline = { peek: () => requests.at(executed), advance: () => executed++ };
  while (executed < jobs.length && !replies.full && runner.blocked === undefined) {
    if (!belongsHere(services, jobs[executed])) break;
    const started = runner.start(jobs[executed++], run.kind, false) ?? services.waitLists.giveWay();
    if (started !== undefined) await started;
  }
  if (runner.declined) executed--;

  const chunks = replies.release();
  const { heldBytes } = replies.writer;
  services.replyPacer.relayedBytes += heldBytes;
  while (replies.heldReplies > 0) {
    await new Promise<void>((resolve) => (wake = resolve));
    chunks.push(...replies.release());
  }
  services.replyPacer.relayedBytes -= heldBytes;
  let result: RunResult = { executed, db: runner.db, bytes: chunks.length === 1 ? chunks[0] : Buffer.concat(chunks) };
  if (runner.incidents.length > 0) result = { ...result, incidents: runner.incidents };
  return runner.blocked === undefined ? result : { ...result, blocked: encodeBlocked(runner.blocked) };
}

/** It stops at a command that this release does not know, which a newer member may have sent. */
function requestsOf({ table }: Services, { bytes, atomic }: Run): Request[] {
  const queue = new RequestQueue(table);
  queue.parser.feed(bytes);
  const requests = [];
  for (let request = queue.take(); request !== undefined; request = queue.take()) {
    if (request.command?.runData === undefined) return atomic ? [] : requests;
    requests.push(request);
  }
  return requests;
}

/** A request is forwarded once at most, so none can go round in circles. */
function belongsHere({ member }: Services, job: Job): boolean {
  if (member.routing.leadsAll) return true;
  const destination = destinationOf(job, member);
  return destination === member.id || destination === ANYWHERE || destination === SCATTERED;
}

function encodeBlocked({ keys, timeoutMs, retryArgs }: Blocked): NonNullable<RunResult['blocked']> {
  const text = (buffers: readonly Buffer[]): string[] => buffers.map((buffer) => buffer.toString('latin1'));
  return { keys: text(keys), timeoutMs, ...(retryArgs && { retryArgs: text(retryArgs) }) };
}

export function decodeBlocked({ keys, timeoutMs, retryArgs }: NonNullable<RunResult['blocked']>): Blocked {
  const bytes = (texts: readonly string[]): Buffer[] => texts.map((text) => Buffer.from(text, 'latin1'));
  return { keys: bytes(keys), timeoutMs, retryArgs: retryArgs && bytes(retryArgs) };
}
