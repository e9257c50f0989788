import type { Message } from '../../server/raft/messages.ts';
import type { Shard } from '../../server/shard/shard.ts';
import { check } from './history.ts';

/** What must hold of one Raft group after every event. */
export class GroupInvariants {
  readonly #leaders = new Map<number, string>();
  /** By index: the entry's term, and the lowest term of any member that has seen it committed. */
  readonly #committed: { term: number; byTerm: number }[] = [];
  /** By member: the last vote that it sent, or asked for. */
  readonly #votes = new Map<string, { term: number; candidate: string }>();
  readonly #checkedIndexes = new WeakMap<Shard, number>();

  get elections(): number {
    return this.#leaders.size;
  }

  onSend(from: string, to: string, message: Message): void {
    const voted = message.kind === 'vote' && message.verdict !== 'no';
    if (!(voted || message.kind === 'vote-request') || message.campaign === 'trial') return;
    const vote = { term: message.term, candidate: voted ? to : from };
    const last = this.#votes.get(from);
    check(
      last?.term !== vote.term || last.candidate === vote.candidate,
      () => `${from} voted twice in term ${vote.term}`,
    );
    this.#votes.set(from, vote);
  }

  check(id: string, shard: Shard): void {
    const { raft, number } = shard;
    const { log, term, commitIndex } = raft;
    const vote = this.#votes.get(id);
    const remembers =
      vote === undefined || term > vote.term || (term === vote.term && log.hardState.vote === vote.candidate);
    check(remembers, () => `${id} forgot its vote in term ${vote?.term} of shard ${number}`);

    const checkedIndex = this.#checkedIndexes.get(shard) ?? 0;
    if (commitIndex !== checkedIndex) {
      check(commitIndex > checkedIndex, () => `${id} took back a commit in shard ${number}`);
      this.#checkedIndexes.set(shard, commitIndex);
    }
    for (let index = Math.max(checkedIndex + 1, log.baseIndex); index <= commitIndex; index++) {
      const known = (this.#committed[index] ??= { term: log.termAt(index)!, byTerm: term });
      known.byTerm = Math.min(known.byTerm, term);
      check(known.term === log.termAt(index), () => `${id} committed another entry ${index} in shard ${number}`);
    }

    if (raft.state !== 'leader' || this.#leaders.get(term) === id) return;
    check(!this.#leaders.has(term), () => `shard ${number} has two leaders in term ${term}`);
    this.#leaders.set(term, id);
    const last = this.#committed.findLastIndex((entry) => entry !== undefined && entry.byTerm < term);
    const complete = last < log.baseIndex || log.termAt(last) === this.#committed[last].term;
    check(complete, () => `${id} leads shard ${number} without committed entry ${last}`);
  }
}
