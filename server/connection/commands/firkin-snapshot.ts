import { MAX_SNAPSHOT_READ_BYTES, type SegmentAddress } from '../../admin/snapshot.ts';
import { toCount, toIntegerIn, wordAmong } from '../../commands/arguments.ts';
import { quotable } from '../../commands/errors.ts';
import { type Reply, ReplyError } from '../../resp/reply.ts';
import type { Session } from '../session.ts';

export const SNAPSHOT_USAGE =
  'SNAPSHOT TAKE | HASH id shard segment | READ id shard segment offset count | RENEW id | RELEASE id';

const ARGUMENT_COUNTS = { TAKE: 0, HASH: 3, READ: 5, RENEW: 1, RELEASE: 1 };
const ACTIONS = ['TAKE', 'HASH', 'READ', 'RENEW', 'RELEASE'] as const;

const idOf = (arg: Buffer): string => quotable(arg, 64);

function addressOf([id, shard, segment]: readonly Buffer[]): SegmentAddress {
  return { snapshot: idOf(id), shard: toCount(shard), segment: toCount(segment) };
}

/** `FIRKIN SNAPSHOT`. docs/formats/backup.md describes it. */
export async function serveSnapshot({ services }: Session, args: readonly Buffer[], reply: Reply): Promise<void> {
  const action = wordAmong(args[2], ACTIONS);
  const rest = args.slice(3);
  if (action === undefined || rest.length !== ARGUMENT_COUNTS[action]) {
    throw new ReplyError(`ERR syntax error, try FIRKIN ${SNAPSHOT_USAGE}`);
  }
  const { member } = services;
  const snapshots = member.heldSnapshots;
  switch (action) {
    case 'TAKE': {
      const unavailability = services.unavailability();
      const { cluster } = member.hello();
      if (unavailability !== undefined || cluster === null) throw new ReplyError(unavailability);
      return reply.bulk(JSON.stringify(await snapshots.take(cluster.id)));
    }
    case 'HASH': {
      const sha256 = snapshots.hash(addressOf(rest));
      return sha256 === null ? reply.null() : reply.bulk(sha256);
    }
    case 'READ': {
      const count = toIntegerIn(rest[4], 1, MAX_SNAPSHOT_READ_BYTES);
      return reply.bulk(await snapshots.read(addressOf(rest), toCount(rest[3]), count));
    }
    case 'RENEW':
      snapshots.renew(idOf(rest[0]));
      return reply.ok();
    case 'RELEASE':
      await snapshots.release(idOf(rest[0]));
      return reply.ok();
  }
}
