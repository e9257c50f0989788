import type { ShardDigest } from '../admin/digest.ts';
import { messageOf } from '../host/assert.ts';
import type { Host } from '../host/host.ts';
import type { Shard } from '../shard/shard.ts';
import type { Peers } from './peers/peers.ts';
import { ignoreCallError, procedure, Refusal } from './peers/procedure.ts';
import { either, is, listOf, oneOf } from './peers/shape.ts';
import type { Routing } from './routing.ts';
import { petition, VERDICT, type Verdict } from './verdict.ts';

const MARK = procedure<{ readonly shard: number }, Verdict & { readonly index: number; readonly members: string[] }>(
  'digest-mark',
  { shard: is.shard },
  { ...VERDICT, index: is.count, members: listOf(is.text) },
);
/** Null from a member that has not reached the mark in time, or that a snapshot or a later mark took past it. */
const REPORT = procedure<{ readonly shard: number; readonly index: number }, { readonly digest: string | null }>(
  'digest-report',
  { shard: is.shard, index: is.count },
  { digest: either(is.text, oneOf(null)) },
);

/** Compares the members' replicas. The leader puts a mark in the log, and each member takes a digest as it applies it. */
export class Digests {
  readonly counters = { comparisons: 0, mismatches: 0 };
  readonly #host: Host;
  readonly #peers: Peers;
  readonly #routing: Routing;
  readonly #timeoutMs: number;
  readonly #latest = new Map<number, { readonly index: number; readonly digest: string }>();

  constructor(host: Host, peers: Peers, routing: Routing, timeoutMs: number) {
    this.#host = host;
    this.#peers = peers;
    this.#routing = routing;
    this.#timeoutMs = timeoutMs;
    peers.serve(MARK, async ({ shard: number }) => {
      const shard = routing.shards[number];
      if (!shard.accepting) throw new Refusal(`shard ${number} is changing its leader`);
      const index = shard.markDigest();
      if ((await shard.hold().settled()) !== 'committed') throw new Refusal(`shard ${number} lost its leader`);
      shard.announceCommit();
      return { index, members: shard.members.map(({ id }) => id) };
    });
    peers.serve(REPORT, async ({ shard: number, index }) => {
      const shard = routing.shards[number];
      await shard.progress.until(() => shard.appliedIndex >= index, timeoutMs);
      const latest = this.#latest.get(number);
      return { digest: latest?.index === index ? latest.digest : null };
    });
  }

  onMark(shard: Shard): void {
    this.#latest.set(shard.number, shard.store.digest());
  }

  /** Rejects with `ReplyError`. */
  async compare(shard: number): Promise<ShardDigest> {
    const { index, members: ids } = await petition(this.#routing, MARK, { shard }, this.#timeoutMs);
    const members = await Promise.all(
      ids.map(async (id) => {
        const report = await this.#peers.call(id, REPORT, { shard, index }).catch(ignoreCallError);
        return { id, digest: report?.digest ?? null };
      }),
    );
    const match = new Set(members.flatMap(({ digest }) => digest ?? [])).size <= 1;
    this.counters.comparisons++;
    if (!match) {
      this.counters.mismatches++;
      this.#host.log.error({ shard, index, members }, 'THE REPLICAS OF A SHARD DIFFER');
    }
    return { shard, index, members, match };
  }

  /** The timer's round: each shard that this member leads and shares with another, one after the other. */
  async compareLed(): Promise<void> {
    for (const shard of this.#routing.shards) {
      if (!shard.leading || shard.members.length === 1) continue;
      await this.compare(shard.number).catch((thrown: unknown) =>
        this.#host.log.warn({ shard: shard.number, reason: messageOf(thrown) }, 'cannot compare digests'),
      );
    }
  }
}
